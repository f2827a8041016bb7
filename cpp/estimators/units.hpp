// Shared by the estimators and the pilot: how draws are cut into units and turned into moments.
#pragma once

#include <algorithm>

#include "moments/moments.hpp"
#include "scheme/scheme.hpp"

namespace umc {

// How many draws of this cost make a unit, where a cost of 1 is a unit's worth. Deep levels
// still get a few SIMD groups, since fewer paths would take no less time.
inline std::int64_t draws_per_unit(double cost, std::size_t block) {
    const auto draws = static_cast<std::int64_t>(std::clamp(1 / cost, 1.0, 1e12));
    const auto whole = static_cast<std::int64_t>(block);
    return draws >= whole ? draws / whole * whole
                          : std::max<std::int64_t>(draws, std::min<std::int64_t>(whole, 64));
}

// The moments of one row of draws from `level`; a NaN or an overflow among them is an error.
inline Moments checked_moments(const double* row, std::size_t count, Level level) {
    const Moments moments = Moments::of({row, count});
    if (!moments.finite()) throw NonFinite(level);
    return moments;
}

}  // namespace umc
