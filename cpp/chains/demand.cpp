#include "chains/demand.hpp"

#include "plan/evidence.hpp"

namespace umc::chains {
namespace {

// Mass that chains seldom reach lies in the tails, so about this many deviations from the mean.
constexpr double kHiddenShift = 2.5;
// Where n sets the job, each copy is worth about this many independent draws.
constexpr double kDrawsPerCopy = 8;
// An output that has not varied may be a rare event, which is taken to need this many draws.
constexpr double kRareDraws = 1e6;
// A longer job is tuned as if it were this long. It is then so much longer than the tuning that its
// own error bar shows more, and a hopeless target is soon handed on to the planner.
constexpr double kMostDraws = 0x1p24;
// A limit on time is planned for as this many evaluations a second, so that no plan reads the
// clock.
constexpr double kNominalEvaluations = 2e6;

}  // namespace

Demand::Demand(Posterior& posterior, const Target& target, std::span<const Point> points,
               double steps_per_draw) {
    Batch batch;
    for (const Point& own : points) batch.add(own.at);
    const Numbers values = posterior.f(batch);
    const Index n = points.size(), outputs = values.size() / n;
    const double work = std::min(target.max_work, kNominalEvaluations * target.max_time);
    const double most = std::min({kDrawsPerCopy * target.n, work / steps_per_draw, kMostDraws});
    for (Index k = 0; k < outputs; ++k) {
        const auto shift = [&](Index i) { return values[i * outputs + k] - values[k]; };
        const double mean = sum_of(n, shift) / real(n);
        const double variance =
            sum_of(n, [&](Index i) { return square(shift(i) - mean); }) / real(n);
        // A mean that cannot be told from zero would make rtol ask for any amount of work.
        const double size = std::abs(values[k] + mean) + kClear * std::sqrt(variance / real(n));
        const double error = std::max(target.tolerance(k, size), std::sqrt(variance / most));
        means_.push_back(values[k] + mean), errors_.push_back(variance > 0 ? error : kInfinity);
        draws = std::max(
            draws, variance > 0 ? ratio(variance, square(error)) : std::min(kRareDraws, most));
    }
}

double Demand::harmless_mass() const { return kHarmlessBias / kHiddenShift / std::sqrt(draws); }

bool Demand::is_moved_by(double share, const Numbers& outputs) const {
    return any_of(outputs.size(), [&](Index k) {
        return share * std::abs(outputs[k] - means_[k]) > kHarmlessBias * errors_[k];
    });
}

}  // namespace umc::chains
