// A map is the derivatives in a large array, such as the vega of every knot of a surface.
//
// Most of its entries are near zero, and paths seldom reach some of them. So they are judged
// together: a relative tolerance is a share of the largest, and none counts as much surer than the
// least sure.
#pragma once

#include "plan/problem.hpp"

namespace umc::plan {

// Returns, for each output, the size of the largest entry of its map, or 0 if it is in none.
PerOutput map_sizes(const Facts& facts, const Numbers& estimate);

// Raises the spread of each entry to a share of the widest in its map, on each level.
void level_up_maps(const Facts& facts, MomentTable& table);

}  // namespace umc::plan
