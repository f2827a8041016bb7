#include "plan/sizing.hpp"

#include "plan/evidence.hpp"
#include "plan/quasi_terms.hpp"
#include "plan/trial.hpp"

namespace umc::plan {
namespace {

// The first trial takes this many units of work. A later one takes a share of the job, within some
// factors of the one before, and up to a size past which it no longer changes the plan.
constexpr double kFirstTrialUnits = 0.5, kTrialsShare = 1.0 / 32;
constexpr double kLeastNextTrial = 3, kMostNextTrial = 16, kLargestTrial = 0x1p25;
// Where one term holds most of the variance, there are this many times as many as its degrees of
// freedom call for.
constexpr double kSpareDegrees = 1.5;
// One replicate of all the terms takes at most this many units, which is some seconds.
constexpr double kLargestReplicate = 0x1p12;

bool allows_multilevel(const Chooser& chooser) {
    const Options& options = chooser.options;
    return chooser.study.facts.native && !chooser.study.target.has_n() &&
           options.sampling.value_or(Sampling::qmc) == Sampling::qmc &&
           options.estimator.value_or(Estimator::independent) == Estimator::independent;
}

double work_of(const Numbers& points, const Numbers& costs) {
    return sum_of(points.size(), [&](Index i) { return points[i] * costs[i]; });
}

// Returns powers of two, as Sobol' points need, in about these proportions and of about this work.
Numbers sized(const Numbers& shares, const Numbers& costs, double work) {
    const double factor = ratio(work, work_of(shares, costs));
    return each(shares.size(), [&](Index i) {
        return std::exp2(std::round(std::log2(std::max(factor * shares[i], kSmallestReplicate))));
    });
}

}  // namespace

std::optional<Plan> plan_multilevel(const Chooser& chooser, Key key, Level least,
                                    const std::optional<Truncation>& earlier) {
    if (!allows_multilevel(chooser)) return {};
    Study& study = chooser.study;
    const Target& target = study.target;
    const Level base = study.pilot.lowest, last = std::max(least, base + kFewestDifferences);
    std::vector<Level> levels;
    for (Level level = base; level <= last; ++level) levels.push_back(level);
    const Index terms = levels.size();
    const Numbers costs =
        each(terms, [&](Index i) { return study.problem.term_cost(levels[i], base); });
    Truncation known = Truncation::of(*study.whole_model, study.pilot);
    if (earlier) known.steps.merge(earlier->steps);

    Numbers shares = each(terms, [&](Index i) { return 1 / costs[i]; });
    Numbers points;
    double size = kFirstTrialUnits * study.facts.unit_work, job = 0;
    for (std::uint64_t index = 0; study.has_time(); ++index) {
        const Numbers next_points = sized(shares, costs, size / kTrialReplicates);
        // A search for rare events may have used up the pilot's room, so the first has its own.
        const double spent = index == 0 ? 0 : study.work();
        if (spent + kTrialReplicates * work_of(next_points, costs) > study.room()) break;
        points = next_points;
        const Trial trial(study.problem, key, index, levels, points);
        trial.inform(study);
        known = known.including(as_independent(trial.draws, trial.means));
        const Numbers& weights = study.model().weights;
        Numbers variances(terms, kTiny);
        for (Index k = 0; k < weights.size(); ++k) {
            const Numbers own = variances_per_point(trial.draws, trial.means, k);
            for (Index i = 0; i < terms; ++i) variances[i] += weights[k] * own[i];
        }
        shares = each(terms, [&](Index i) { return std::sqrt(variances[i] / costs[i]); });
        const double needed = ratio(square(work_of(shares, costs)), study.allowed, kInfinity);
        if (!target.has_limit() && needed > study.budget) return {};
        job = std::min(needed, study.budget - study.work());
        const double next = std::min(kTrialsShare * job, study.limit({kLargestTrial, 0}));
        if (next < kLeastNextTrial * trial.work) break;
        size = std::min(next, kMostNextTrial * trial.work);
    }
    if (job == 0) return {};

    const double crowding = sum_of(
        terms, [&](Index i) { return square(shares[i] * costs[i] / work_of(shares, costs)); });
    const double count = std::max(kUsualReplicates, kSpareDegrees * kFewestDegrees * crowding);
    const double replicate = std::min(job / count, kLargestReplicate * study.facts.unit_work);
    Plan plan{Estimator::independent, Sampling::qmc, base, {Numbers(terms, 1)}};
    plan.sizes = sized(shares, costs, replicate);
    // Fewer points than the trial had would gain less than it measured.
    for (Index i = 0; i < terms; ++i) plan.sizes[i] = std::max(plan.sizes[i], points[i]);
    plan.points = static_cast<std::int64_t>(plan.sizes[0]);
    plan.predicted_work = count * work_of(plan.sizes, costs);
    plan.truncation = known;
    study.stop_at(last);
    return plan;
}

}  // namespace umc::plan
