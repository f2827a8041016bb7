// Infinite sums of terms that end up geometric, or a power of the level.
#pragma once

#include "plan/distribution.hpp"

namespace umc::plan {

// A factor of a term has left the range of a double, so the rest of the sum is extrapolated.
struct OutOfRange : std::exception {};

// Returns a value that is far from underflow and overflow, and otherwise throws.
inline double in_range(double value) {
    if (!(value > 1e-290 && value < 1e290)) throw OutOfRange();
    return value;
}

// Returns the sum of non-negative terms from `first` on, or infinity if it is seen to diverge.
double infinite_sum(const LevelFunction& term, Level first);

}  // namespace umc::plan
