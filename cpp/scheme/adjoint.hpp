// The programs that take derivatives along a whole path in reverse mode.
//
// The outputs of a scheme are in equal blocks, one for each sweep back along the path. The
// scheme's own programs give the derivatives with the final state held still, and the sweeps add
// the rest.
#pragma once

#include <array>
#include <vector>

namespace umc {

// For each cell of a table: the blocks of outputs that a weight is added to, each with its factor.
using SharesByCell = std::vector<std::vector<std::pair<std::size_t, double>>>;

// The program takes the adjoint of each row of the state after a step, and the rows that were kept
// of that step. It gives the adjoints before it, and then a weight and a cell for each of `shares`.
template <class P>
struct Backward {
    P program;
    std::vector<SharesByCell> shares;
};

template <class P>
struct AdjointPrograms {
    std::size_t sweeps = 0;
    // The group and the row of each input of a step that is kept. Those of its halves come last.
    std::vector<std::array<std::size_t, 2>> kept;
    // These two have the inputs of Y, and are for Y and for the coarser side of a difference. They
    // give the adjoints of the final state and of the record, for each sweep in turn.
    std::array<P, 2> seeds;
    // By whether the step ends on a date, and then by whether a finer level is drawn too.
    std::array<std::array<Backward<P>, 2>, 2> steps;
    Backward<P> start;  // for the initial state

    // Returns the same programs in another form.
    template <class Convert>
    [[nodiscard]] auto map(Convert convert) const {
        using Q = decltype(convert(start.program));
        const auto one = [&](const Backward<P>& x) {
            return Backward<Q>{convert(x.program), x.shares};
        };
        const auto both = [&](const auto& x) { return std::array{one(x[0]), one(x[1])}; };
        return AdjointPrograms<Q>{sweeps,
                                  kept,
                                  {convert(seeds[0]), convert(seeds[1])},
                                  {both(steps[0]), both(steps[1])},
                                  one(start)};
    }
};

}  // namespace umc
