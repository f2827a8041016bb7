// Everything that a run needs to carry on, and what follows from it.
#pragma once

#include "plan/evidence.hpp"
#include "plan/planner.hpp"
#include "plan/quasi_terms.hpp"
#include "plan/totals.hpp"

namespace umc::plan {

// A leg is a number of draws that is fixed in advance from earlier data, and cut into rounds.
struct Progress {
    Totals totals;
    double pilot_work = 0;
    std::int64_t leg_draws = 0, leg_rounds = 0;  // still to make
    bool sized_by_error = false;                 // whether the draws have set their own number
    Numbers leg_terms = {};  // for a multilevel run, the replicates of each term still to make
    UMC_FIELDS(totals, pilot_work, leg_draws, leg_rounds, sized_by_error, leg_terms)
};

struct State {
    Problem problem;
    Target target;
    Options options;
    Keys keys;
    Plan plan;
    Progress progress;
    std::optional<BlindSpots> spots = {};
    double draw_cost = 0;  // the mean work of a copy, or for QMC of a replicate

    [[nodiscard]] double done() const { return progress.totals.draws(plan); }
    [[nodiscard]] double spent() const { return progress.pilot_work + progress.totals.work; }
    [[nodiscard]] double budget() const { return target.work_budget(problem.facts); }
    // The error bar and the bias need at least one round.
    [[nodiscard]] ErrorBar error_bar() const {
        return {problem.facts, progress.totals, plan, spots, target, progress.sized_by_error};
    }
    // Returns what is known of the bias, for a plan whose last level was chosen for it.
    [[nodiscard]] Truncation truncation() const {
        const Totals& totals = progress.totals;
        if (!plan.is_multilevel()) return plan.truncation.value().including(totals.terms);
        Truncation known =
            plan.truncation.value().including(as_independent(totals.terms, totals.replicates));
        // The variance of a derivative may grow as its kernel or its bump narrows, on any level.
        const Index values = problem.facts.values > 0 ? problem.facts.values : totals.outputs;
        known.limit_likely_rate(variance_rate(totals.terms, plan.last_level().value(), values));
        return known;
    }
    // Returns the factor by which the standard error may be reported larger, within the tolerance.
    [[nodiscard]] double widening() const {
        const bool is_long = progress.totals.work > kShortRunUnits * problem.facts.unit_work;
        return plan.is_multilevel() && target.has_tolerance() && is_long ? kMostCopies
                                                                         : kMostWidening;
    }
    // Returns the largest standard error that may be reported for the sake of an output's bias.
    [[nodiscard]] double widest_error(const ErrorBar& bar, Index k) const {
        const double allowed =
            target.has_tolerance() ? target.tolerance(k, bar.estimate[k]) : kInfinity;
        return std::max(bar.error[k], std::min(allowed, widening() * bar.error[k]));
    }
    // Returns a bound on the bias of each output.
    [[nodiscard]] Numbers bias() const {
        if (!plan.truncation) return Numbers(problem.facts.outputs);
        const Truncation known = truncation();
        return each(problem.facts.outputs,
                    [&](Index k) { return known.bounds(k, {plan.last_level().value()})[0]; });
    }
};

}  // namespace umc::plan
