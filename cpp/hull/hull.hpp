// Section 4.3 of Kahalé, "Optimal unbiased estimators via convex hulls", in O(m) time.
// Both functions need t finite and strictly increasing, and gamma finite and as long as t.
#pragma once

#include <span>

namespace umc {

// gamma', the largest convex minorant of gamma as a function of t.
void lower_hull(std::span<const double> t, std::span<const double> gamma, std::span<double> out);

// Theorem 4.1: q_i = sqrt(theta_i / theta_0), one entry fewer than t. The last entry of
// gamma must be its only minimum.
void optimal_survival(std::span<const double> t, std::span<const double> gamma,
                      std::span<double> q);

}  // namespace umc
