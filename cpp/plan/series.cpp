#include "plan/series.hpp"

namespace umc::plan {
namespace {

// This many terms are added, and those of the next 12 doublings of the level are sampled.
constexpr Level kDirectTerms = 4096;
constexpr int kDoublings = 12, kPointsPerDoubling = 64;
// A sum of i^-p with no larger a p than this cannot be told from one that diverges.
constexpr double kSummable = 1.005;

// Returns the sum after these terms, whose successors left the range of a double.
double geometric_rest(const Numbers& terms) {
    const Index n = terms.size(), first = n / 4, second = n / 2;
    if (n < 4 || terms.back() == 0 || terms[first - 1] <= 0 || terms[second - 1] <= 0) return 0;
    // The log of b^i i^p is fitted at three points, since b = 1 is the case that matters.
    const auto power = [&](Index i, Index j) {
        return std::log(terms[j - 1] / terms[i - 1]) / std::log(real(j) / real(i));
    };
    const double early = power(first, second), late = power(second, n);
    const double fall = ratio(terms.back(), terms[n - 2]);
    if (late >= -kSummable || fall >= 1) return kInfinity;
    return terms.back() * (late < 1.5 * early ? fall / (1 - fall) : real(n) / (-late - 1));
}

// Returns the sum from `first` on, by integrating piecewise powers through a sample of the terms.
double power_law_rest(const LevelFunction& term, Level first) {
    Numbers x{real(first)}, y{term(first)};
    double total = y[0] / 2;
    for (int k = 1; k <= kDoublings * kPointsPerDoubling; ++k) {
        const double level = std::round(x[0] * std::exp2(real(k) / kPointsPerDoubling));
        double value = 0;
        try {
            value = term(static_cast<Level>(level));
        } catch (const OutOfRange&) {
            break;
        }
        if (value <= 0 || y.back() <= 0) break;
        const double start = x.back() * y.back(), growth = std::log(level * value / start);
        total += start * std::log(level / x.back()) * ratio(std::expm1(growth), growth, 1);
        x.push_back(level), y.push_back(value);
    }
    if (x.size() < 3) return total;
    const auto power = [&](Index i, Index j) {
        return std::pair(-std::log(y[j] / y[i]) / std::log(x[j] / x[i]), std::log(x[i] * x[j]));
    };
    const Index last = x.size() - 1, span = std::max<Index>(1, x.size() / 6);
    const auto [early, at_early] = power(last - 2 * span, last - span);
    const auto [late, at_late] = power(last - span, last);
    // With a logarithm in the terms, the exponent drifts to its limit as 1 / log(i).
    const double limit = (late * at_late - early * at_early) / (at_late - at_early);
    if (std::min(late, limit) <= kSummable) return kInfinity;
    return total + x.back() * y.back() / (late - 1);
}

}  // namespace

double infinite_sum(const LevelFunction& term, Level first) {
    Numbers terms;
    double total = 0;
    try {
        for (Level level = first; level < first + kDirectTerms; ++level) {
            total += terms.emplace_back(term(level));
        }
        return total + power_law_rest(term, first + kDirectTerms);
    } catch (const OutOfRange&) {
        return total + geometric_rest(terms);
    }
}

}  // namespace umc::plan
