#include "plan/planner.hpp"

#include "plan/evidence.hpp"
#include "plan/sizing.hpp"

namespace umc::plan {
namespace {

// A larger pilot than this no longer improves the plan.
constexpr Work kLargestPilot{0x1p25, 0x1p22};
// However loose the tolerance, a run may take this many units of work for its error bar's sake.
constexpr double kFloorUnits = 16;
// The first leg has at least this many copies, or as many as the pilot's work would buy.
constexpr double kFewestFirstCopies = 100, kAmpleCopies = 1000;
// It stops short of the predicted work, since a run cannot give back what it overshoots.
constexpr double kFirstLeg = 0.6;
// Nor is it under this share of the pilot. Where rare events made that large, so short a run would
// be sized by its few large draws, which biases it. A run with a last level is exempt, since more
// draws would call for a deeper level.
constexpr double kOfPilot = 0.5;
// A run that is known to be unreliable is kept to about this many units of work.
constexpr double kDefectUnits = 32;
// A pilot that also finds the bias gets this share, since a looser bound means dearer levels.
constexpr double kBiasPilotShare = 1.0 / 10;
// Past this, it no longer changes the last level by much.
constexpr Work kLargestBiasPilot{0x1p28, 0x1p24};
// It may take this many times the usual patience to find the size of the mean. Any pilot that seeks
// that size grows by the least factor that it can, since it may soon be as dear as the run.
constexpr double kSizingPatience = 8, kSizingStep = 2.1;
// The bias is planned at this share of what is allowed, since the error may turn out smaller.
constexpr double kBiasMargin = 0.7;
// A batch of the last level's draws may take this share of the budget.
constexpr double kDearestBatch = 1.0 / 16;

}  // namespace

Planner::Planner(Problem problem, const Target& target, Options options, Keys keys, Level lowest,
                 double spent)
    : problem_(std::move(problem)), options_(std::move(options)), keys_(keys) {
    if (!options_.sampling && target.has_n()) options_.sampling = Sampling::iid;
    if (options_.distribution) {
        const Estimator usual = problem_.facts.nested ? Estimator::coupled : Estimator::independent;
        options_.estimator = options_.estimator.value_or(usual);
        options_.base_level = lowest;
        const bool is_fixed = options_.sampling == Sampling::iid && !target.has_tolerance();
        if (is_fixed && is_plainly_sound(problem_.facts, *options_.distribution)) return;
    }
    study_.emplace(problem_, target, keys.pilot, lowest);
    study_->other_work = spent;
}

std::optional<FittedTilt> Planner::find_tilt() {
    // Any two different keys are independent.
    return study_ ? plan::find_tilt(*study_, {keys_.pilot[1], keys_.pilot[0]}) : std::nullopt;
}

Planned Planner::plan(const std::optional<Shallow>& shallow) {
    if (!study_) {
        Planned fixed{
            {*options_.estimator, Sampling::iid, *options_.base_level, *options_.distribution}, {}};
        if (!options_.distribution->is_truncated())
            fixed.defect = stated_defect(problem_.examine());
        return fixed;
    }
    Inspection& inspection = inspection_.emplace(*study_, options_, shallow.has_value());
    while (inspection.scout([&] { return job(chooser().best()); })) {
    }
    Plan made = inspection.defect ? unreliable()
                : inspection.truncates
                    ? truncated(shallow.value_or(Shallow{study_->pilot.lowest, {}}))
                    : cheapest();
    made.unseen = unseen_by(made, *study_, inspection.seeks_limit);
    Defect defect = inspection.defect;
    if (!defect && made.defect) defect = Reason{Cause::wrong_estimator};
    return {made, defect, study_->work()};
}

// Returns the work that would meet the tolerance.
double Planner::needed_work(const Candidate& best) {
    return ratio(best.work_variance(), study_->allowed, kInfinity);
}

// Returns the work that an error bar calls for, however small the variance that the pilot saw.
double Planner::least_work(const Candidate& best) {
    Study& study = *study_;
    double least = std::min(best.fewest * best.cost, kFloorUnits * study.facts.unit_work);
    if (Rarity(study).severities.any()) least = 0;  // a bound needs no draws
    if (inspection_->defect) return least;
    const double planned = std::max(least, std::min(needed_work(best), study.budget)) / best.cost;
    const double draws = draws_to_resolve(study, planned);
    return draws > planned ? std::min(draws * best.cost, study.budget) : least;
}

// Returns the work that the run is expected to do. It gives up at once on a hopeless target.
double Planner::job(const Candidate& best) {
    const Target& target = study_->target;
    const double work =
        std::min(std::max(needed_work(best), least_work(best)), target.n * best.cost);
    return target.has_limit() || work <= study_->budget ? std::min(work, study_->budget) : 0;
}

double Planner::first_leg(const Candidate& best) {
    const Study& study = *study_;
    const bool is_predicted = study.target.has_tolerance() && study.sized && job(best) > 0;
    double first = is_predicted ? kFirstLeg * needed_work(best) : 0;
    if (study.facts.native && !inspection_->truncates)
        first = std::max(first, kOfPilot * study.work());
    return std::max({first, std::min(study.work(), kAmpleCopies * best.cost), least_work(best)});
}

// Until a small mean is told from zero, rtol makes the job look far shorter than it is. So a
// callback's pilot then takes a step, within `patience` times the usual patience.
bool Planner::grow_until_sized(double patience, double deepest) {
    Study& study = *study_;
    const double size = std::min(kSizingStep * study.work(), patience * study.limit(kPatience));
    return !study.sized && !study.facts.native && study.grow_to(size, deepest);
}

// Grows the pilot to its share of the job, unless quasi-random replicates take over.
Plan Planner::cheapest() {
    Study& study = *study_;
    for (bool tried = false;;) {
        const Candidate best = chooser().best();
        if (!tried &&
            are_replicates_worth_trying(chooser(), std::min(needed_work(best), study.budget))) {
            if (const std::optional<Plan> found = replicates(best)) return *found;
            tried = true;
            continue;
        }
        const double size = kPilotShare * job(best);
        if (study.grow_to(std::min(size, study.facts.work(kLargestPilot)))) continue;
        // With no levels to choose among, a better pilot would change nothing.
        if (study.facts.max_level || !grow_until_sized(1, real(study.model().top)))
            return copies(best);
    }
}

// A rough answer will do, since no error bar will hold.
Plan Planner::unreliable() {
    const Candidate best = chooser().best();
    if (options_.sampling == Sampling::qmc) return *replicates(best);
    // Such differences send a run deep, where a callback is slow however few its draws.
    const Facts& facts = study_->facts;
    if (options_.distribution || (facts.native && job(best) <= kDefectUnits * facts.unit_work))
        return copies(best);
    const Terms shallow(study_->model(), best.estimator, study_->pilot.lowest,
                        chooser().stratified());
    return copies(shallow.candidate(shallow.distribution(shallow.typical)));
}

// Grows the pilot to its share of the job, and chooses the last level as it goes.
Plan Planner::truncated(const Shallow& earlier) {
    Study& study = *study_;
    const Level least = std::max(earlier.last_level, study.pilot.lowest) + 1;
    study.stop_at(least);
    if (std::optional<Plan> found =
            plan_multilevel(chooser(), keys_.quasi_pilot, least, earlier.known))
        return *found;
    while (true) {
        const Truncation known = choose_last_level(earlier.known, least);
        const Candidate best = chooser().best();
        double size =
            std::min(kBiasPilotShare * truncated_job(best), study.limit(kLargestBiasPilot));
        if (any_of(study.facts.outputs,
                   [&](Index k) { return std::isinf(known.bounds(k, {least})[0]); })) {
            size = std::max(size, study.limit(kPatience));
        }
        if (study.grow_to(size) ||
            grow_until_sized(kSizingPatience, real(study.model().max_level.value() + 1)))
            continue;
        Plan made = options_.sampling == Sampling::qmc ? *replicates(best) : copies(best);
        made.truncation = known;
        return made;
    }
}

double Planner::truncated_job(const Candidate& best) {
    return std::max(job(best),
                    std::min({first_leg(best), study_->target.n * best.cost, study_->budget}));
}

// Stops the study at the first level whose bias is harmless, or at the last that it can afford.
Truncation Planner::choose_last_level(const std::optional<Truncation>& earlier, Level least) {
    Study& study = *study_;
    const LevelModel& model = *study.whole_model;
    Truncation known = Truncation::of(model, study.pilot);
    if (model.fit && study.facts.values == 0)
        known.limit_likely_rate(model.fit->value + model.fit->error);
    if (earlier) known.steps.merge(earlier->steps);
    std::vector<Level> lasts;
    for (const LevelModel::Entry& own : model.levels) {
        if (own.level >= least && own.cost * study.facts.batch <= kDearestBatch * study.budget)
            lasts.push_back(own.level);
    }
    if (lasts.empty()) lasts.push_back(std::min(least, model.levels.back().level));
    const Index outputs = study.facts.outputs;
    std::vector<Numbers> bounds(outputs);
    for (Index k = 0; k < outputs; ++k) bounds[k] = known.bounds(k, lasts);
    const Numbers& spread = study.pilot.spread;
    const double total = sum_of(outputs, [&](Index k) { return model.weights[k] * spread[k]; });
    const Index chosen = first_of(lasts.size(), [&](Index i) {
        study.stop_at(lasts[i]);
        const Candidate best = chooser().best();
        const double variance = best.work_variance() / truncated_job(best);
        const auto is_harmful = [&](Index k) {
            return !(bounds[k][i] <= kBiasMargin * kHarmlessBias *
                                         std::sqrt(ratio(spread[k], total, 1) * variance));
        };
        return any_of(outputs, [&](Index k) { return std::isinf(bounds[k][i]); }) ||
               !any_of(outputs, is_harmful);
    });
    known.can_deepen = chosen + 1 < lasts.size();
    return known;
}

std::optional<Plan> Planner::replicates(const Candidate& best) {
    const double plain_job = std::min(needed_work(best), study_->budget);
    return plan_replicates(chooser(), keys_.quasi_pilot, best, plain_job, least_work(best));
}

// Returns a plan of pseudo-random copies.
Plan Planner::copies(const Candidate& best) {
    const Study& study = *study_;
    const Sampling sampling = chooser().stratified() ? Sampling::stratified : Sampling::iid;
    Plan made{best.estimator, sampling, best.base_level, best.distribution};
    const double draws =
        std::floor(std::clamp(first_leg(best) / best.cost, kFewestFirstCopies, kMostCopies));
    made.first_draws = static_cast<std::int64_t>(draws), made.defect = !best.finite;
    if (study.target.has_tolerance() && study.sized) {
        made.predicted_work = std::min(needed_work(best), std::numeric_limits<double>::max());
    }
    // A lone draw wastes the vector lanes, or the call that a chain makes for each step.
    const bool gains_by_packs =
        study.facts.native || (study.facts.together > 0 && !study.facts.max_level);
    if (chooser().stratified() && !options_.distribution && gains_by_packs) {
        const Terms terms = chooser().terms(best.estimator);
        if (terms.base != best.base_level) return made;  // the run is known to be unreliable
        const Numbers reaching = each(
            terms.size(), [&](Index i) { return draws * made.survival(terms.levels[i].level); });
        made.pack = terms.pack_size(reaching, best.variance / draws);
    }
    return made;
}

}  // namespace umc::plan
