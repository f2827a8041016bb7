// Finding the places at which a function changes its branch, and whether it is continuous there.
//
// edges.hpp says which operations could be discontinuous or bend. This tests them on numbers.
#pragma once

#include "expr/graph.hpp"
#include "program/evaluate.hpp"

namespace umc::expr {

// Returns where any edge with these traits that depends on the time alone changes its branch. Every
// change between neighbours among the sorted `times` is found, unless it is undone there. The
// search ends at this precision, or once there are more than `most` of them.
std::vector<double> switching_times(const Terms& values, unsigned traits,
                                    std::span<const double> times, double precision,
                                    std::size_t most);

// Returns whether a function of the path is discontinuous somewhere between these points. A kink,
// as in where(x > 1, x - 1, 0), is not. With `if_untested`, a comparison that is the same at all of
// the points counts as a discontinuity.
bool is_discontinuous(const Terms& values, const MatrixView& points, bool if_untested);

}  // namespace umc::expr
