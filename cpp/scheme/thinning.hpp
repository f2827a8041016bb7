// Jumps whose rate depends on the state, by thinning with weights (Xia and Giles 2012).
//
// A guide is one more path, which takes a single step from each candidate jump to the next. Its
// programs say when candidates come and which are accepted. It is the same whichever levels are
// drawn, so they all meet the same jumps, and each weights its path by its own rate. Otherwise this
// is a Detour, whose jumps are found one at a time.
#pragma once

#include "scheme/detour.hpp"

namespace umc {

class Thinning final : private Detour {
  public:
    Thinning(const PathScheme& scheme, const Cancel& cancel, double* scratch);

    // Begins n paths. `quasi` and `points` are null for pseudo-random sampling.
    void start(std::size_t n, Stream& stream, const QuasiLayout* quasi,
               const ScrambledPoints* points);
    using Detour::prepare;
    // Takes `block` over one interval.
    void cross(const Interval& interval, NestedSteps& block, Noise& noise, Stream& stream);
    // Returns the rows that hold the guides' own variables.
    [[nodiscard]] std::vector<double*> variables();

  private:
    // What is kept of each path, by its lane or in the order in which paths are being followed.
    struct Guides {
        Guides(std::size_t rows, std::size_t stride)
            : state((rows + kCandidateRows) * stride), clocks(2 * stride), proposal(2 * stride) {}

        Buffer state;     // the logarithm of the uniform that gives the wait, the variables,
                          // and room for a candidate
        Buffer clocks;    // the length of a piece, and its start
        Buffer proposal;  // the wait for the next candidate, and the rate of candidates
    };

    void propose(Guides& guides, double end, std::size_t count);
    void copy(Guides& from, std::size_t lane, Guides& to, std::size_t place) const;
    std::size_t park(NestedSteps& block, std::size_t active);
    void draw(std::size_t active, Stream& stream);
    void follow(const Interval& interval, std::size_t active, Stream& stream);
    void finish(const Interval& interval, NestedSteps& block, Stream& stream);
    void take_piece(std::size_t active, bool to_a_candidate, Stream& stream);

    const GuideSpec& spec_;
    GuidePrograms<Machine> machines_;
    std::size_t rows_, n_ = 0;
    Guides all_, active_;
    Buffer next_, increments_, uniforms_, quasi_;
    std::size_t quasi_rows_ = 0;
    std::vector<Jumper> leaving_;             // the paths that have a candidate in this interval
    std::vector<std::size_t> lanes_, drawn_;  // of the active paths; and by lane, numbers used
};

}  // namespace umc
