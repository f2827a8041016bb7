#include "expr/resolution.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "expr/lower.hpp"
#include "program/evaluate.hpp"

namespace umc::expr {
namespace {

// An interval is resolved if this many points, which level 3 has, tell all about a coefficient
// there. Every pilot reaches that level, and from then on the differences fall regularly.
constexpr std::size_t kNodes = 8;
// The polynomial through those is tested between them, as well as at the times of the scan.
constexpr std::size_t kChecks = kNodes + 1, kSamples = kNodes + kChecks;
constexpr double kLastCheck = 0.99;
// The share of a coefficient's variation over time that the polynomials may fail to predict.
constexpr double kUnpredicted = 1e-4;
// Variation under this share of a coefficient's size is rounding, as far as that test goes.
constexpr double kMereRounding = 1e-8;
// These bound the memory.
constexpr std::size_t kCurvesAtOnce = 64, kIntervalsAtOnce = 256;

// Chebyshev's nodes on (-1, 1), and then the checks.
const std::array<double, kSamples> kPlaces = []() noexcept {
    std::array<double, kSamples> places{};
    for (std::size_t i = 0; i < kSamples; ++i) {
        const auto k = static_cast<double>(i);
        places[i] = i < kNodes ? -std::cos(std::numbers::pi * (k + 0.5) / kNodes)
                               : kLastCheck * (2 * k / kNodes - 3);
    }
    return places;
}();

// The polynomial through values at the nodes, in Newton's form.
class Interpolant {
  public:
    explicit Interpolant(const double* values) {
        std::copy_n(values, kNodes, terms_.begin());
        for (std::size_t order = 1; order < kNodes; ++order) {
            for (std::size_t i = kNodes - 1; i >= order; --i) {
                terms_[i] = (terms_[i] - terms_[i - 1]) / (kPlaces[i] - kPlaces[i - order]);
            }
        }
    }

    [[nodiscard]] double misfit(double x, double value) const {
        double fitted = terms_.back();
        for (std::size_t i = kNodes - 1; i-- > 0;) fitted = fitted * (x - kPlaces[i]) + terms_[i];
        return std::abs(fitted - value);
    }

  private:
    std::array<double, kNodes> terms_{};
};

struct Stretch {
    double low, high;
    [[nodiscard]] double middle() const { return (low + high) / 2; }
    [[nodiscard]] double half() const { return (high - low) / 2; }
};

double nearest(const std::vector<double>& sorted, double x) {
    const auto above = std::lower_bound(sorted.begin(), sorted.end() - 1, x);
    return above != sorted.begin() && x <= (above[-1] + *above) / 2 ? above[-1] : *above;
}

// Some curves, with their values at the times of a scan that are not on the grid.
class ScannedCurves {
  public:
    ScannedCurves(const Terms& curves, const TimeScan& scan)
        : program_(compiled_in_time(curves)), maturity_(scan.knots.back()) {
        std::ranges::copy_if(scan.times, std::back_inserter(times_), [&](double t) {
            return std::abs(t - nearest(scan.knots, t)) > scan.same_time;
        });
        for (std::size_t i = 0; i < times_.size(); ++i) {
            const std::size_t before = i == 0 ? 0 : i - 1,
                              after = std::min(i + 1, times_.size() - 1);
            widths_.push_back((times_[after] - times_[before]) / (after - before == 2 ? 2 : 1));
        }
        values_ = finite_values(times_);
        for (std::size_t curve = 0; curve < values_.rows; ++curve) {
            const auto integral = [&](const auto& function) {
                double total = 0;
                for (std::size_t i = 0; i < times_.size(); ++i) {
                    total += function(values_(curve, i)) * widths_[i];
                }
                return total;
            };
            const double mean = integral(std::identity()) / maturity_;
            allowed_.push_back(kUnpredicted * integral([&](double y) {
                                   return std::abs(y - mean) + kMereRounding * std::abs(y);
                               }));
        }
    }

    // Returns those of the intervals on which a curve is missed. The whole grid has `in_grid`.
    std::vector<Stretch> unresolved(std::span<const Stretch> intervals, std::size_t in_grid) {
        std::vector<double> times;
        for (const Stretch& own : intervals) {
            for (const double x : kPlaces) times.push_back(own.middle() + own.half() * x);
        }
        Matrix samples = finite_values(times);
        std::vector<Stretch> found;
        for (std::size_t k = 0; k < intervals.size(); ++k) {
            // Half of what is allowed is shared out by length and half equally, for singular
            // points.
            const double share =
                intervals[k].half() / maturity_ + 0.5 / static_cast<double>(in_grid);
            for (std::size_t curve = 0; curve < samples.rows; ++curve) {
                const double* own = &samples(curve, k * kSamples);
                if (missed(curve, intervals[k], own) > allowed_[curve] * share) {
                    found.push_back(intervals[k]);
                    break;
                }
            }
        }
        return found;
    }

  private:
    // A NaN is for the run to report, if a path ever meets it.
    [[nodiscard]] Matrix finite_values(std::span<const double> times) const {
        Matrix found = evaluate(program_, as_row(times));
        std::ranges::replace_if(found.values, [](double y) { return !std::isfinite(y); }, 0);
        return found;
    }

    // Returns the integral of the polynomial's error, by the checks or the scan, whichever is more.
    double missed(std::size_t curve, const Stretch& interval, const double* samples) {
        const Interpolant polynomial(samples);
        const double middle = interval.middle(), half = interval.half();
        double by_checks = 0, by_scan = 0;
        for (std::size_t i = kNodes; i < kSamples; ++i) {
            by_checks += polynomial.misfit(kPlaces[i], samples[i]) * 2 * half / kChecks;
        }
        const auto first = std::ranges::upper_bound(times_, interval.low) - times_.begin();
        for (auto i = static_cast<std::size_t>(first);
             i < times_.size() && times_[i] < interval.high; ++i) {
            by_scan += polynomial.misfit((times_[i] - middle) / half, values_(curve, i)) *
                       std::min(widths_[i], half);
        }
        return std::max(by_checks, by_scan);
    }

    Program program_;
    double maturity_;
    std::vector<double> times_, widths_, allowed_;
    Matrix values_{0, 0};
};

// Adds knots until these curves are resolved. An interval is split at a bend, if it has one.
void refine(ScannedCurves curves, TimeScan& scan) {
    std::vector<Stretch> open;
    for (std::size_t i = 1; i < scan.knots.size(); ++i) {
        open.push_back({scan.knots[i - 1], scan.knots[i]});
    }
    while (!open.empty() && scan.knots.size() - 1 <= scan.most) {
        const std::vector<Stretch> tested = std::exchange(open, {});
        const std::size_t in_grid = scan.knots.size() - 1;
        for (std::size_t first = 0; first < tested.size(); first += kIntervalsAtOnce) {
            const std::span some(&tested[first], std::min(kIntervalsAtOnce, tested.size() - first));
            for (const Stretch& own : curves.unresolved(some, in_grid)) {
                if (own.half() <= kNodes * scan.same_time) continue;
                const double bend = nearest(scan.bends, own.middle());
                const bool is_inside =
                    std::abs(bend - own.middle()) < own.half() - 2 * scan.same_time;
                const double at = scan.knots.emplace_back(is_inside ? bend : own.middle());
                open.insert(open.end(), {{own.low, at}, {at, own.high}});
            }
        }
    }
    std::ranges::sort(scan.knots);
}

}  // namespace

std::vector<double> resolved_knots(const Terms& curves, TimeScan scan) {
    for (auto first = curves.begin(); first != curves.end();) {
        const auto last = std::ranges::next(first, kCurvesAtOnce, curves.end());
        refine({Terms(first, last), scan}, scan);
        first = last;
    }
    return scan.knots;
}

}  // namespace umc::expr
