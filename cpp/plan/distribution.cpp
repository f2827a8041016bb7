#include "plan/distribution.hpp"

#include <sstream>

#include "hull/hull.hpp"
#include "plan/series.hpp"

namespace umc::plan {
namespace {

// The hull must have reached the tail by this level.
constexpr Level kFurthestBridge = Level{1} << 40;
// The relative error of a value that a user's function computed in a few operations.
constexpr double kUsersRounding = 8 * std::numeric_limits<double>::epsilon();

[[noreturn]] void refuse(const auto&... parts) {
    std::ostringstream message;
    (message << ... << parts);
    throw std::invalid_argument(message.str());
}

double cost_increment(const LevelFunction& t, Level low, Level high) {
    const double start = t(low), end = t(high);
    if (low == 0 && start != 0) refuse("t(0) must be 0, not ", start);
    in_range(std::max(end, 1.0));
    if (end <= start) {
        refuse("t must increase, but t(", low, ") = ", start, " and t(", high, ") = ", end);
    }
    return end - start;
}

double positive_gamma(const LevelFunction& gamma, Level level) {
    const double value = gamma(level);
    // A zero that follows a tiny value is an underflow.
    if (value == 0 && (level == 0 || gamma(level - 1) > 1e-200)) {
        refuse("gamma must be positive, but gamma(", level, ") is 0");
    }
    return in_range(value);
}

[[noreturn]] void refuse_points(const OptimalTail& tail, Level level, const char* what) {
    refuse("convex_from=", tail.convex_from, " is not true: the points (t, gamma) are not ", what,
           " at level ", level);
}

// Returns -theta at a level of the tail, and its relative rounding error.
std::pair<double, double> fall(const OptimalTail& tail, Level level) {
    const double here = positive_gamma(tail.gamma, level);
    const double after = positive_gamma(tail.gamma, level + 1);
    const double run = cost_increment(tail.t, level, level + 1);
    if (after >= here) {
        // Far out, neighbours may be equal to rounding.
        if (after <= here * (1 + kUsersRounding) && level > tail.convex_from + 64)
            throw OutOfRange();
        refuse_points(tail, level, "decreasing");
    }
    const double error = here / (here - after) + tail.t(level + 1) / run;
    return {in_range((here - after) / run), kUsersRounding * error};
}

double convex_fall(const OptimalTail& tail, Level level) {
    const auto [slope, error] = fall(tail, level);
    if (level > tail.convex_from && slope > fall(tail, level - 1).first * (1 + 2 * error)) {
        refuse_points(tail, level, "convex");
    }
    return slope;
}

void check_tail(const OptimalTail& tail) {
    const auto term = [&](Level level) {
        const double slope = convex_fall(tail, level);
        return std::sqrt(slope) * cost_increment(tail.t, level, level + 1);
    };
    if (std::isinf(infinite_sum(term, tail.convex_from))) {
        refuse("no q has finite R for these t and gamma: the sum of sqrt((gamma_i - gamma_(i+1)) ",
               "(t_(i+1) - t_i)) diverges, or converges too slowly to be told from one that does");
    }
    Level level = tail.convex_from + 1;
    double previous = kInfinity, last = kInfinity;
    try {
        for (; level < kFurthestBridge; level *= 2) {
            previous = std::exchange(last, positive_gamma(tail.gamma, level));
            cost_increment(tail.t, level, level + 1);
        }
    } catch (const OutOfRange&) {  // NOLINT(bugprone-empty-catch): the last two values will do
    }
    if (level > 64 * (tail.convex_from + 1) && previous * 0.999 < last && last < kInfinity) {
        refuse("gamma must tend to 0, but it levels off near ", last);
    }
}

// Returns the first point of the tail that is a vertex of the hull of it and these points.
Level first_vertex(const OptimalTail& tail, const Numbers& t, const Numbers& gamma) {
    const auto is_vertex = [&](Level level) {
        const double height = positive_gamma(tail.gamma, level), cost = tail.t(level);
        const double slope = convex_fall(tail, level);
        return !any_of(t.size(),
                       [&](Index i) { return slope > (gamma[i] - height) / (cost - t[i]); });
    };
    Level low = tail.convex_from - 1, high = tail.convex_from;
    while (!is_vertex(high)) {
        low = std::exchange(high, high + std::max<Level>(1, (high - tail.convex_from) / 8));
        if (high > kFurthestBridge) {
            refuse("gamma must tend to 0, but the hull never reaches its tail");
        }
    }
    while (high - low > 1) {
        const Level middle = (low + high) / 2;
        (is_vertex(middle) ? high : low) = middle;
    }
    return high;
}

// Returns level 0, the levels at which q falls, and the one from which it follows a formula.
std::vector<Level> steps_of(const Distribution& distribution) {
    std::vector<Level> steps{0};
    for (Index i = 1; i < distribution.q.size(); ++i) {
        if (distribution.q[i] < distribution.q[i - 1]) steps.push_back(static_cast<Level>(i));
    }
    if (steps.back() < distribution.smooth_from()) steps.push_back(distribution.smooth_from());
    return steps;
}

}  // namespace

Numbers single_term_chances(const Numbers& costs, const Numbers& squares, double mean) {
    const Index n = costs.size();
    const auto chance = [&](Index i, double c) {
        return std::sqrt(squares[i] / (square(mean) + c * costs[i]));
    };
    // With no mean this is c itself, and a mean only lowers it.
    double high = square(sum_of(n, [&](Index i) { return std::sqrt(squares[i] / costs[i]); }));
    for (double low = high * 1e-30; high > low * (1 + 1e-13);) {
        const double c = std::sqrt(low) * std::sqrt(high);
        if (c <= low) break;
        (sum_of(n, [&](Index i) { return chance(i, c); }) > 1 ? low : high) = c;
    }
    return each(n, [&](Index i) { return chance(i, high); });
}

double OptimalTail::survival(Level i) const {
    try {
        return std::sqrt(convex_fall(*this, i)) / root_theta;
    } catch (const OutOfRange&) {
        return 0;
    }
}

Distribution infinite_optimum(const LevelFunction& t, const LevelFunction& gamma,
                              Level convex_from) try {
    OptimalTail tail{t, gamma, convex_from};
    Numbers costs, heights;
    for (Level level = 0; level < convex_from; ++level) {
        cost_increment(t, level, level + 1);
        costs.push_back(t(level)), heights.push_back(positive_gamma(gamma, level));
    }
    check_tail(tail);
    tail.joins = first_vertex(tail, costs, heights);
    tail.root_theta = std::sqrt(fall(tail, tail.joins).first);
    if (costs.empty()) return {{1.0}, {}, tail};
    Numbers q(costs.size()), hull(costs.size() + 1);
    costs.push_back(t(tail.joins)), heights.push_back(positive_gamma(gamma, tail.joins));
    lower_hull(costs, heights, hull);
    optimal_survival(costs, heights, q);
    // q[0] belongs to the first edge, which ends at the first point that the hull touches.
    const Index end = first_of(q.size(), [&](Index i) { return i > 0 && hull[i] == heights[i]; });
    tail.root_theta = std::sqrt((heights[0] - heights[end]) / costs[end]);
    return {q, {}, tail};
} catch (const OutOfRange&) {
    refuse("t and gamma must be positive and within the range of a double until the hull has ",
           "reached the tail, at or after convex_from=", convex_from);
}

double expected_cost(const Distribution& distribution, const LevelFunction& t) {
    const std::vector<Level> steps = steps_of(distribution);
    const auto part = [&](Level low, Level high) {
        const double q = in_range(distribution.survival(low));
        return q * cost_increment(t, low, high);
    };
    const double head =
        sum_of(steps.size() - 1, [&](Index i) { return part(steps[i], steps[i + 1]); });
    return head + infinite_sum([&](Level level) { return part(level, level + 1); }, steps.back());
}

double randomised_variance(const Distribution& distribution, const LevelFunction& gamma) {
    const Level smooth_from = distribution.smooth_from();
    double head = 0, weight = 0;
    for (const Level level : steps_of(distribution)) {
        const double before = std::exchange(weight, 1 / distribution.survival(level));
        head += (weight - before) * gamma(level);
    }
    const auto term = [&](Level level) {
        // Far out, neighbouring values of q differ by little more than their rounding.
        const Level reach = (level - smooth_from) >> 12;
        const double value = in_range(gamma(level));
        const double rise = 1 / in_range(distribution.survival(level + reach)) -
                            1 / distribution.survival(level - 1 - reach);
        return value * rise / real(2 * reach + 1);
    };
    return head + infinite_sum(term, smooth_from + 1);
}

double weighted_variance(const Distribution& distribution, const LevelFunction& variances) {
    const auto term = [&](Level level) {
        const double variance = variances(level), q = in_range(distribution.survival(level));
        return variance == 0 ? 0 : in_range(variance) / q;
    };
    return infinite_sum(term, 0);
}

}  // namespace umc::plan
