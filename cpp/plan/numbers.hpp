// Small helpers for arithmetic over levels and outputs.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>
#include <vector>

#include "moments/moments.hpp"
#include "scheme/scheme.hpp"

namespace umc::plan {

using Numbers = std::vector<double>;
using Rows = std::vector<Numbers>;
using Index = std::size_t;

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
// Stands for zero where a logarithm is taken or a quotient formed.
inline constexpr double kTiny = 1e-300;
// A figure is clear of another if they are this many standard errors apart.
inline constexpr double kClear = 3;

constexpr double square(double x) { return x * x; }
constexpr double real(std::integral auto x) { return static_cast<double>(x); }

// Returns top / bottom, or `otherwise` if that is not a finite number.
inline double ratio(double top, double bottom, double otherwise = 0) {
    const double quotient = top / bottom;
    return std::isfinite(quotient) ? quotient : otherwise;
}

// These apply f to each index below n. The maximum is never negative.
Numbers each(Index n, const auto& f) {
    Numbers values(n);
    for (Index i = 0; i < n; ++i) values[i] = f(i);
    return values;
}
double sum_of(Index n, const auto& f) {
    double sum = 0;
    for (Index i = 0; i < n; ++i) sum += f(i);
    return sum;
}
double max_of(Index n, const auto& f) {
    double most = 0;
    for (Index i = 0; i < n; ++i) most = std::max<double>(most, f(i));
    return most;
}
Index first_of(Index n, const auto& f) {  // or n, if f holds for none
    Index i = 0;
    while (i < n && !f(i)) ++i;
    return i;
}
bool any_of(Index n, const auto& f) { return first_of(n, f) < n; }

inline double sum(const Numbers& values) {
    return sum_of(values.size(), [&](Index i) { return values[i]; });
}

// Returns the sum of the entries after each one.
inline Numbers later(const Numbers& values) {
    Numbers sums(values.size());
    for (Index i = values.size(); i-- > 1;) sums[i - 1] = sums[i] + values[i];
    return sums;
}

inline double median(Numbers values) {
    std::ranges::sort(values);
    return (values[values.size() / 2] + values[(values.size() - 1) / 2]) / 2;
}

// Points that are joined by straight lines, and held level beyond their ends.
struct Curve {
    Numbers x, y;

    void add(double at, double value) { x.push_back(at), y.push_back(value); }
    double operator()(double at) const {
        const auto i = static_cast<Index>(std::ranges::upper_bound(x, at) - x.begin());
        if (i == 0 || i == x.size()) return x.empty() ? 0 : y[i - (i > 0)];
        return y[i - 1] + (y[i] - y[i - 1]) * (at - x[i - 1]) / (x[i] - x[i - 1]);
    }
};

// Returns how many draws a sum of squares rests on: k if k equal ones are all that is not zero.
// Its inverse is the squared relative error of that sum.
inline double effective_draws(double squares, double fourths) {
    return ratio(squares, ratio(fourths, squares));
}

inline double effective_draws(const Moments& about_zero) {
    return effective_draws(about_zero.squares(), about_zero.fourths());
}

// The variation of one output about each level's own mean, summed over the levels from `first` on.
struct Variation {
    double draws = 0, most_draws = 0, squares = 0, fourths = 0;

    Variation(const MomentTable& table, Index output,
              Level first = std::numeric_limits<Level>::min()) {
        for (const auto& [level, row] : table.rows()) {
            if (level < first) continue;
            const Moments& own = row[output];
            draws += own.size(), squares += own.m2, fourths += own.m4;
            most_draws = std::max(most_draws, own.size());
        }
    }
    [[nodiscard]] double effective() const { return effective_draws(squares, fourths); }
    // The size of the large moves, which is at least half of a digital's step.
    [[nodiscard]] double swing() const { return std::sqrt(ratio(fourths, squares)); }
};

// Returns the sum over the outputs of their weights times some figure of their moments.
inline double weighted(const MomentTable::Row& row, const Numbers& weights,
                       double (Moments::*figure)() const) {
    return sum_of(row.size(), [&](Index k) { return weights[k] * (row[k].*figure)(); });
}

// Returns those of a run's terms that are the difference of two neighbouring levels.
inline MomentTable single_steps(const MomentTable& terms) {
    MomentTable steps;
    for (const auto& [level, row] : terms.rows()) {
        if (terms.rows().contains(level - 1)) steps.add(level, row);
    }
    return steps;
}

}  // namespace umc::plan
