#include "plan/inspection.hpp"

#include "plan/evidence.hpp"
#include "plan/rare.hpp"

namespace umc::plan {
namespace {

// While differences still grow, the pilot may take this share of max_work. The run needs the rest.
constexpr double kShareIfRising = 1.0 / 16;
// That pilot triples at each step, since every step also reaches a level or two deeper.
constexpr double kDeepeningStep = 3;
// Scouts may take this share of the job. The least costs an SDE about 30 ms, and a callback as much
// as its first pilot. The most keeps a callback from meshes far finer than the run will draw.
constexpr double kScoutsShare = 1.0 / 4;
constexpr Work kLeastScouting{0x1p21, 0x1p11}, kMostScouting{0x1p23, 0x1p19};
// Many chains in one call are cheap, so they get this many times the least.
constexpr double kChainScouts = 4;

// Returns the error that a run may end with, as the median level of the pilot shows it. One huge
// path can make that of the whole pilot as large as it likes.
double usual_error(const Study& study, Index k) {
    Numbers errors;
    for (const auto& [level, row] : study.pilot.values.rows()) {
        const double error = std::sqrt(row[k].variance() / row[k].size());
        if (level >= study.facts.reaching_level && error > 0)
            errors.push_back(std::max(error, study.target.tolerance(k, row[k].mean)));
    }
    return errors.empty() ? kInfinity : median(errors);
}

}  // namespace

Defect lost_mean(const Facts& facts, const Numbers& error) {
    const auto lost = [&](Index k) { return facts.lost_mean[k]; };
    if (!any_of(error.size(), [&](Index k) { return lost(k) > kHarmlessBias * error[k]; }))
        return {};
    return Reason{Cause::lost_mean, {max_of(error.size(), lost)}};
}

Defect hidden_discontinuity(const Facts& facts, const BlindSpots& spots, const Numbers& estimate,
                            const Numbers& error) {
    for (Index k = 0; k < facts.outputs; ++k) {
        if (spots.lost[k] > kHarmlessBias * std::hypot(error[k], facts.rounding(estimate, k))) {
            return Reason{Cause::hidden_discontinuity, {}, k};
        }
    }
    return {};
}

Inspection::Inspection(Study& study, const Options& options, bool must_truncate)
    : seeks_limit(!options.distribution || !options.distribution->is_truncated()),
      truncates(must_truncate || study.facts.needs_last_level),
      study_(study),
      options_(options) {
    if (seeks_limit) {
        defect = foreseen();
        if (!defect && study.examination().slowness) record(Reason{Cause::slowness});
    }
    if (defect) return;
    look_for_rare_events(study);
    settle_decay();
}

// Returns what would spoil even the loosest error that the run may end with, on all of its budget.
Defect Inspection::foreseen() {
    if (study_.examination().defect) return Reason{Cause::defect};
    const Facts& facts = study_.facts;
    Numbers loosest = each(facts.outputs, [&](Index k) {
        return std::max(study_.tolerance(k), study_.pilot.error[k]);
    });
    if (const std::optional<BlindSpots>& spots = study_.blind_spots()) {
        if (Defect found = hidden_discontinuity(facts, *spots, study_.pilot.estimate, loosest))
            return found;
        const double most =
            std::min(study_.budget / study_.problem.cost({spots->level}), kMostCopies);
        for (Index k = 0; k < facts.outputs; ++k) {
            if (!study_.target.has_limit() && spots->squared_error(k, most) > square(loosest[k])) {
                return Reason{Cause::too_rare, {}, k};
            }
            loosest[k] = std::max(loosest[k], std::sqrt(spots->squared_error(k, kShortestRun)));
        }
    } else {
        for (Index k = 0; k < facts.outputs; ++k)
            loosest[k] = std::min(loosest[k], usual_error(study_, k));
    }
    return lost_mean(facts, loosest);
}

// A last level cures a decay that is too slow, and nothing else.
void Inspection::record(const Defect& found) {
    const bool slow =
        found && (found->cause == Cause::slowness || found->cause == Cause::slow_decay);
    truncates = slow && options_.allow_bias && !options_.distribution;
    defect = truncates ? Defect() : found;
}

void Inspection::settle_decay() {
    while (!truncates) {
        const LevelModel& model = study_.model();
        const Finding finding =
            options_.distribution
                ? distribution_finding(model, *options_.distribution, *options_.estimator)
                : rate_finding(model);
        double patience = study_.limit(kPatience) * (finding.defect ? study_.facts.patience : 1);
        if (model.observed.is_rising() && study_.target.max_work < kInfinity) {
            patience = std::max(patience, kShareIfRising * study_.target.max_work);
        }
        // Differences that die out call for depth alone, and a rate for more draws as well.
        if (finding.settled ||
            !(study_.facts.is_contractive
                  ? study_.deepen(patience)
                  : study_.grow_to(std::min(patience, kDeepeningStep * study_.work())))) {
            record(finding.defect);
            return;
        }
    }
}

bool Inspection::scout(const std::function<double()>& job) {
    const Facts& facts = study_.facts;
    // An SDE whose differences show is left out, since its coefficients have been read instead.
    const auto is_silent = [&] { return facts.is_constant() || Rarity(study_).unresolved.any(); };
    if (defect || !seeks_limit || (facts.native && !is_silent())) return false;
    const double least = study_.limit(kLeastScouting) * (facts.is_contractive ? kChainScouts : 1);
    const double work = std::min({std::max(kScoutsShare * job(), least),
                                  study_.limit(kMostScouting), study_.room() - study_.work()});
    if (facts.is_contractive) {
        // Chains that have met can only be parted by a rare move, which takes numbers to find.
        if (!facts.max_level && study_.deepen(study_.work() + work, work)) settle_decay();
        return false;
    }
    const LevelModel& model = study_.model();
    const Observed seen = study_.pilot.scout(study_.has_time() ? work : 0, model.weights);
    for (const Observed::Difference& own : seen.levels) {
        if (own.effective == 0 || own.square <= kSurprise * model.square_at(own.level)) continue;
        study_.pilot.reach = own.level;
        study_.spend(study_.pilot.work);
        settle_decay();
        return true;
    }
    return false;
}

}  // namespace umc::plan
