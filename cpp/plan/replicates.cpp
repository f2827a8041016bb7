#include "plan/allocator.hpp"
#include "plan/chooser.hpp"
#include "plan/evidence.hpp"

namespace umc::plan {
namespace {

// Replicates are sized so that at least this many meet the target. Fewer would be more efficient,
// but leave the error bar too few degrees of freedom.
constexpr double kReplicates = 14;
// Where those decide the number, this many times as many are planned: sizes are powers of two, and
// only the number can make up for one that is too small.
constexpr double kLeeway = 1.5;
// This many replicates come before the first look at the error.
constexpr std::int64_t kFirstReplicates = 10;
// Quasi-random points add this many times the cheapest model's step to the time of any step.
constexpr double kSlowdown = 2;
// A job of fewer units of work is over before this planning would be.
constexpr double kWorthTrying = 8;
// A trial that may come to nothing takes at most this share of the job without it.
constexpr double kTrialShare = 1.0 / 100;
// A replicate is a round, and a round should take seconds.
constexpr double kUnitsPerReplicate = 0x1p12;
// Replicates are sized for this share of a budget, since their work is random.
constexpr double kReplicatesShare = 0.8;
// Before any gain is measured, a target may be this far beyond the budget and still be met.
constexpr double kHope = 100;
// All that a hopeless target is given, in units of work.
constexpr double kHopelessUnits = 16;
// A further stage of the pilot must be kNextStage times the last to be worth making, and may be up
// to kLongestStride times it.
constexpr double kNextStage = 3, kLongestStride = 16;
// A stage has at most this many steps.
constexpr double kLargestStage = 0x1p27;
// With a fixed n, a point may cost this many times a pseudo-random copy.
constexpr double kDearerPoints = 4;

// Only the independent sum lets each level have points of its own.
bool points_are_free(const Options& options) {
    return !options.distribution &&
           options.estimator.value_or(Estimator::independent) == Estimator::independent;
}

// Quasi-random points remove the part of a difference that is smooth in the path, and leave the
// noise of the finest steps. At the rate 2, terms that span two levels have the least of that for
// their work. A run then has no single steps to check the rate on, so it must be proven.
Terms quasi_terms(const Chooser& chooser) {
    const LevelModel& model = chooser.study.model();
    const Facts& facts = *model.facts;
    Terms terms = chooser.terms(Estimator::independent);
    const bool is_free =
        !chooser.options.estimator && !chooser.options.distribution && !model.max_level;
    if (!is_free || !facts.telescopes || !facts.rate_is_proven || facts.rate < 2) return terms;
    return {model, Estimator::independent, terms.base, true, 0, 2};
}

struct Design {
    Numbers points;  // of each term in a replicate
    double count;    // of replicates
    double needed;   // the work that the target would take with no budget
};

Design affordable_design(const Chooser& chooser, Allocator& allocator, double least_work,
                         bool measured) {
    const Study& study = chooser.study;
    const Target& target = study.target;
    const double most = target.n / kReplicates, unit = study.facts.unit_work;
    const double dearest =
        target.has_n() ? kDearerPoints * most * allocator.terms.candidate().cost : kInfinity;
    double count = kReplicates;
    const auto allocate = [&](double pack, double variance, double cost) {
        allocator.pack = pack;
        return allocator.allocate(variance, std::min(cost, dearest), most);
    };
    Numbers points = allocate(1, count * study.allowed, kInfinity);
    if (target.has_tolerance()) {
        count = std::max(count, kLeeway * kFewestDegrees / allocator.independent_parts(points));
    }
    double pack = 1;
    if (measured && points_are_free(chooser.options)) {
        const Numbers draws = each(points.size(), [&](Index i) { return count * points[i]; });
        pack = real(allocator.terms.pack_size(draws, allocator.variance(points) / count));
    }
    if (count > kReplicates || pack > 1) points = allocate(pack, count * study.allowed, kInfinity);
    if (target.has_tolerance() && count * allocator.cost(points) < least_work / 2) {
        points = allocate(1, 0, least_work / count);
    }
    const double needed = count * allocator.cost(points);
    double work = std::min(kReplicatesShare * (study.budget - study.work()),
                           count * kUnitsPerReplicate * unit);
    const bool beyond = needed > study.budget * (measured ? 1 : kHope);
    if (!target.has_limit() && (beyond || !study.sized))
        work = std::min(work, kHopelessUnits * unit);
    if (needed > work) points = allocate(1, count * study.allowed, work / kReplicates);
    return {points, count, needed};
}

void measure_gains(const Chooser& chooser, Allocator& allocator, double work) {
    Study& study = chooser.study;
    if (allocator.measure(work, study.model().weights).inform(study))
        allocator.terms = quasi_terms(chooser);
}

Plan plan_of(const Chooser& chooser, const Allocator& allocator, const Design& design,
             const Candidate& plain) {
    const Study& study = chooser.study;
    Numbers points = design.points;
    const double cost = allocator.cost(points);
    Plan plan{plain.estimator, Sampling::qmc, plain.base_level, plain.distribution};
    plan.first_draws = kFirstReplicates;
    plan.predicted_work = study.target.has_tolerance() && study.sized ? design.needed : 0;
    if (chooser.options.distribution) {
        const double size = std::exp2(std::ceil(std::log2(std::max(cost / plain.cost, 1.0))));
        plan.points = static_cast<std::int64_t>(std::min(size, points[0]));
        return plan;
    }
    plan.estimator = chooser.options.estimator.value_or(Estimator::independent);
    if (plan.estimator == Estimator::single) {
        for (Index i = points.size(); i-- > 1;) points[i - 1] += points[i];
        points[0] = std::ceil(points[0]);
    }
    const Index whole = first_of(points.size(), [&](Index i) { return points[i] < 1; });
    const Numbers q = each(points.size(), [&](Index i) { return points[i] / points[0]; });
    plan.base_level = allocator.terms.base;
    plan.distribution = allocator.terms.distribution(q, whole + 1);
    plan.stride = allocator.terms.stride;
    plan.points = static_cast<std::int64_t>(points[0]);
    plan.pack = static_cast<std::int64_t>(allocator.pack);
    return plan;
}

}  // namespace

bool are_replicates_worth_trying(const Chooser& chooser, double job) {
    const Study& study = chooser.study;
    if (chooser.options.sampling) return chooser.options.sampling == Sampling::qmc;
    return study.facts.native && points_are_free(chooser.options) && study.sized &&
           job >= kWorthTrying * study.facts.unit_work;
}

std::optional<Plan> plan_replicates(const Chooser& chooser, Key key, const Candidate& plain,
                                    double plain_job, double least_work) {
    Study& study = chooser.study;
    const bool optional = !chooser.options.sampling;
    Allocator allocator(study.problem, key, quasi_terms(chooser));
    for (double spent = 0;;) {
        const Design design = affordable_design(chooser, allocator, least_work, spent > 0);
        const double cost = allocator.cost(design.points);
        const double stage = std::min(
            {kPilotShare * design.count * cost, kLongestStride * std::max(spent, study.pilot.work),
             study.limit({kLargestStage, 0}), optional ? kTrialShare * plain_job : kInfinity});
        if ((spent == 0 || stage >= kNextStage * spent) && study.has_time()) {
            spent = std::max(stage, kTiny);
            measure_gains(chooser, allocator, spent);
            continue;
        }
        const double slowdown = 1 + kSlowdown * study.facts.unit_work / kLargestUnit;
        if (optional &&
            plain.work_variance() <= slowdown * cost * allocator.variance(design.points))
            return {};
        return plan_of(chooser, allocator, design, plain);
    }
}

}  // namespace umc::plan
