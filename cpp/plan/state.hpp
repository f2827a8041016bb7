// Everything that a run needs to carry on, and what follows from it.
#pragma once

#include "plan/planner.hpp"
#include "plan/totals.hpp"

namespace umc::plan {

// A leg is a number of draws that is fixed in advance from earlier data, and cut into rounds.
struct Progress {
    Totals totals;
    double pilot_work = 0;
    std::int64_t leg_draws = 0, leg_rounds = 0;  // still to make
    bool sized_by_error = false;                 // whether the draws have set their own number
    UMC_FIELDS(totals, pilot_work, leg_draws, leg_rounds, sized_by_error)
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
    // These need at least one round.
    [[nodiscard]] ErrorBar error_bar() const {
        return {problem.facts, progress.totals, plan, spots, target, progress.sized_by_error};
    }
    // Returns a bound on the bias of each output.
    [[nodiscard]] Numbers bias() const {
        if (!plan.truncation) return Numbers(problem.facts.outputs);
        const Truncation known = plan.truncation->including(progress.totals.terms);
        return each(problem.facts.outputs,
                    [&](Index k) { return known.bounds(k, {plan.last_level().value()})[0]; });
    }
};

}  // namespace umc::plan
