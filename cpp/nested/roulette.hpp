// Inner samples that go where they matter: to the outer draws near a threshold of g.
//
// Where g is linear in the inner mean, more samples add nothing to its expectation. So an outer
// draw whose mean is clear of every discontinuity and kink goes on to twice as many only by chance,
// and then counts for more. The number of its samples thus follows its distance from the threshold,
// as in Giles and Haji-Ali (2019). But each level keeps its mean, so a misjudged distance is no
// bias.
#pragma once

#include <functional>
#include <optional>

#include "plan/numbers.hpp"
#include "program/evaluate.hpp"

namespace umc::nested {

using plan::Index;
using plan::Numbers;

// Fewer samples than this level has say too little of their own spread.
inline constexpr Level kFirstLevel = 3;

// A batch of outer draws, which shrinks as they stop. Matrices have a column for each draw.
struct Draws {
    Index count = 0, outputs = 0;
    // Returns the means of the given number of fresh inner samples, and then the means of their
    // squares.
    std::function<Matrix(std::int64_t)> moments;
    std::function<void(const std::vector<Index>&)> keep;  // drops all the others
    std::function<Matrix(const MatrixView&)> g;
    // If g could be traced, this takes its place. Its inputs are the outer draw and the means, and
    // its outputs are g's and then the branch that each of its edges takes.
    const Program* traced = nullptr;
    std::optional<Matrix> outer;
    Numbers variances;  // of an inner sample's entries, on average over the outer draws
};

// Returns the values on the levels from `first` to `last`, and then the antithetic differences
// between them, with a row for each output of each.
Matrix draw_levels(Draws draws, Level first, Level last, Stream stream);

struct Savings {
    Numbers
        samples;  // that a draw of each level takes on average. There are none if none are saved
    Numbers variances;  // for Draws
    double work = 0;    // that it took to measure them
};

// Measures what the roulette saves, on about `samples` inner samples a level.
Savings measure_savings(Draws draws, double samples, Stream stream);

// Returns each draw's sums of its samples, and then of their squares. The samples are laid out by
// draw, sample and entry.
Matrix power_sums(const double* samples, Index draws, Index size, Index width);

}  // namespace umc::nested
