#include "chains/stage.hpp"

namespace umc::chains {
namespace {

// A stage waits this many lags for a pair, or this many times as long as a sound design may take.
constexpr double kStagePatience = 4;
// The fit gets about kMostPoints of its steps, and kPointsEach more for each entry of a covariance.
// A proposal that had less than kLeastChance says nothing of the posterior.
constexpr double kMostPoints = 4096, kPointsEach = 4, kLeastChance = 1e-6;
// Refused proposals are points too, so a sample is worth this many times the chains' own draws.
constexpr double kSampleGain = 3;
constexpr Index kMostStarts = 2048;  // a run gains nothing from more
// Each kind is credited with one move of this square, in units of a random walk's. So a kind that
// was seldom tried, or never accepted, keeps a chance.
constexpr double kCredit = 0.5;

}  // namespace

Numbers Merits::chances(Index first, double power) const {
    const Numbers merits = each(kKinds, [&](Index kind) {
        return kind < first ? 0 : std::pow((moved_[kind] + kCredit) / (tried_[kind] + 1), power);
    });
    return each(kKinds, [&](Index kind) { return merits[kind] / sum(merits); });
}

Stage::Stage(Posterior& posterior, const Design& design, const std::vector<Point>& crowd,
             double steps, double harmless_mass, Variates& random)
    : lag(steps),
      exposure(real(crowd.size()) * lag),
      patience(std::min(kStagePatience * std::max(lag, harmless_mass * exposure), real(kPatience))),
      met{whole(lag)} {
    std::vector<Point> others(crowd.size());
    for (Point& own : others) own = crowd[random.below(crowd.size())];
    const double dimension = real(posterior.dimension), before = posterior.work;
    const double spacing =
        std::max(exposure / (kMostPoints + kPointsEach * square(dimension)), 1.0);
    std::array<Sample, 2> halves;
    Numbers whitened;
    const auto offered = [&](const Step& step) {
        const bool is_stuck = step.from.log_weight() > design.stuck;
        const bool is_kept = spacing * random.uniform() < 1;
        if (is_kept || is_stuck) {
            const double squares =
                step.chance > 0 ? design.walk.whiten(step.to.at, step.from.point.at, whitened) : 0;
            (is_stuck ? rescue : usual).add(step.kind, step.chance * squares / dimension);
        }
        if (!is_kept) return;
        // A proposal counts by its chance of being accepted, so that thin tails have points too.
        if (step.chance > kLeastChance) halves[step.pair % 2].add(step.to, step.chance);
        if (random.uniform() > step.chance) halves[step.pair % 2].add(step.from.point, 1);
    };
    Paired pairs = run_pairs(posterior, design, {whole(lag), 0, whole(patience)}, crowd, others,
                             random, {{}, offered});
    led = std::move(pairs.led);
    // A pair that starts out equal has a leader that never moved, which is no sign of mixing.
    std::ranges::replace(pairs.times, 0.0, kInfinity);
    met.merge({0, pairs.times, posterior.work - before});
    double waited = 0, meetings = 0;
    for (Index i = 0; i < crowd.size(); ++i) {
        const double time = std::min(pairs.times[i], patience);
        waited += time, meetings += std::isfinite(pairs.times[i]);
        // Where a chain was stuck, the posterior has mass for all the time that it stayed.
        if (time > 2 * lag) halves[i % 2].add(led[i], time / spacing);
    }
    steps_per_draw = std::max(2 * waited / std::max(meetings, 1.0) - 1, 1.0);
    sample = std::move(halves[0]), sample.join(halves[1]);
    sample.draws = exposure / std::max(std::min(steps_per_draw, lag) / kSampleGain, spacing);
}

std::span<const Point> Stage::some_points() const {
    return std::span(led).first(std::min(led.size(), kMostStarts));
}

}  // namespace umc::chains
