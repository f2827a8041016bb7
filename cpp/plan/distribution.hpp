// The law of the random level N, given by q_i = P(N >= i).
#pragma once

#include <optional>

#include "estimators/record.hpp"
#include "plan/numbers.hpp"

namespace umc::plan {

using LevelFunction = std::function<double(Level)>;

// From level `joins` on, the hull of Theorem 3.1 passes through every point (t, gamma).
struct OptimalTail {
    LevelFunction t, gamma;
    Level convex_from = 0, joins = 0;
    double root_theta = 0;  // of the hull's first edge
    UMC_FIELDS(t, gamma, convex_from, joins, root_theta)

    [[nodiscard]] double survival(Level i) const;
};

struct Distribution {
    Numbers q;
    // Past the last entry m of q, q_i = q_m ratio^(i - m) ((i + 1) / (m + 1))^power.
    std::optional<std::array<double, 2>> tail = {};
    std::optional<OptimalTail> optimum = {};  // in place of that
    UMC_FIELDS(q, tail, optimum)

    [[nodiscard]] bool is_truncated() const { return !tail && !optimum; }
    [[nodiscard]] Level last_entry() const { return static_cast<Level>(q.size()) - 1; }
    // Returns the level from which q follows a formula.
    [[nodiscard]] Level smooth_from() const { return optimum ? optimum->joins : last_entry(); }

    [[nodiscard]] double survival(Level i) const {
        const Level last = last_entry();
        if (optimum && i >= optimum->joins) return std::min(q.back(), optimum->survival(i));
        if (i <= last || optimum) return q.at(static_cast<Index>(std::min(i, last)));
        if (!tail) return 0;
        const auto [fall, power] = *tail;
        return q.back() * std::pow(fall, real(i - last)) *
               std::pow(real(i + 1) / real(last + 1), power);
    }
};

// Returns the optimal P(N = i) of the single term (Rhee and Glynn 2015). That is the root of
// squares[i] / (mean^2 + c costs[i]), with the c that makes it sum to 1.
Numbers single_term_chances(const Numbers& costs, const Numbers& squares, double mean);

// The rest is on infinite support. A function returns infinity where it overflows, and bad values
// of t and gamma throw std::invalid_argument. A series that is seen to diverge is infinite.

// Returns the optimum of Theorem 3.1, for points that are convex from a level on.
Distribution infinite_optimum(const LevelFunction& t, const LevelFunction& gamma,
                              Level convex_from);
// Returns the sum of q_i (t_(i+1) - t_i).
double expected_cost(const Distribution& distribution, const LevelFunction& t);
// Returns the sum of (1 / q_i - 1 / q_(i-1)) gamma_i.
double randomised_variance(const Distribution& distribution, const LevelFunction& gamma);
// Returns the sum of variances_i / q_i.
double weighted_variance(const Distribution& distribution, const LevelFunction& variances);

}  // namespace umc::plan
