// What a problem hands to the planner: a sampler, costs, and a record of what is known.
#pragma once

#include <optional>

#include "estimators/sums.hpp"
#include "estimators/survey.hpp"
#include "parallel/budget.hpp"
#include "plan/blind_spots.hpp"

namespace umc::plan {

// A unit of work takes about a millisecond. For the cheapest models it has this many steps.
inline constexpr double kLargestUnit = 0x1p18;

// An amount of work, in time steps for an SDE, and in draws at level 0 for a callback.
struct Work {
    double steps, draws;
};

// What is known without drawing. The Python class of this name explains each entry.
struct Facts {
    Index outputs = 0, values = 0;
    bool native = false, nested = false, telescopes = false, is_contractive = false;
    double unit_work = 0, draw_work = 0, first_look = 1, patience = 1, batch = 0, together = 0;
    std::optional<Level> max_level, search_level;
    Level min_base = 0, min_pilot_level = 0, reaching_level = 0;
    std::optional<double> rate, weak_rate, cost_rate;
    bool rate_is_proven = false, needs_last_level = false, hides_kinks = false;
    PerOutput constant, may_be_discontinuous, lost_mean, precision, maps;
    double relative_precision = 0;
    UMC_FIELDS(outputs, values, native, nested, telescopes, is_contractive, unit_work, draw_work,
               first_look, patience, batch, together, max_level, search_level, min_base,
               min_pilot_level, reaching_level, rate, weak_rate, cost_rate, rate_is_proven,
               needs_last_level, hides_kinks, constant, may_be_discontinuous, lost_mean, precision,
               relative_precision, maps)

    [[nodiscard]] double work(Work amount) const {
        return native ? amount.steps : amount.draws * draw_work;
    }
    // Returns the share of a unit that one draw of this much work takes up.
    [[nodiscard]] double units(double draw) const {
        return together > 0 ? std::min(draw / unit_work, 1 / together) : draw / unit_work;
    }
    [[nodiscard]] bool is_constant() const {
        return !any_of(outputs, [&](Index k) { return !constant.has(k); });
    }
    // Returns the output of which this one is a derivative, or else itself.
    [[nodiscard]] Index value_of(Index k) const { return values > 0 ? k % values : k; }
    // Returns the error of a derivative that no number of draws removes.
    [[nodiscard]] double rounding(const Numbers& estimate, Index k) const {
        if (values == 0 || estimate[k] == 0) return 0;
        return precision[k] * std::abs(estimate[value_of(k)]) +
               relative_precision * std::abs(estimate[k]);
    }
};

// What a problem finds when it is examined, which takes work. Python keeps the two messages.
struct Examination {
    bool defect = false, slowness = false;
    double event_chance = 1;
    PerOutput masked_chances;
    UMC_FIELDS(defect, slowness, event_chance, masked_chances)
};

// The work of one draw of some levels together.
using Costs = std::function<double(const std::vector<Level>&)>;

// The costs of paths, whose steps double from level 0 on.
struct PathCosts {
    Numbers steps;        // of level 0, and of each level below it
    double life;          // the share of its steps that a path takes before it has settled
    double copies;        // of a path that each level steps
    double extra_copies;  // that every level but the finest steps too

    double operator()(const std::vector<Level>& levels) const;
};

// How work is cut up, in units: into rounds, tasks for an executor, and calls for each thread.
struct Grain {
    double round = 0, task = 0, call = 0;
    UMC_FIELDS(round, task, call)
};

struct Problem {
    const Scheme* scheme = nullptr;
    Costs cost;
    Facts facts;
    // These take work, so they are asked for only when they are needed.
    std::function<Examination()> examine;
    std::function<PerOutput()> severities;
    std::function<std::optional<BlindSpots>(std::optional<Level>)> blind_spots;
    // The process that draws it.
    Index threads = 0;
    Grain grain;
    std::shared_ptr<Budget> budget;
    std::function<const Sobol*()> sobol;
    std::function<bool(std::function<void()>)> succeeds;  // runs it, and hides the user's errors
    std::function<void()> poll;                           // throws on Ctrl-C
    UMC_FIELDS(scheme, cost, facts, examine, severities, blind_spots, threads, grain, budget, sobol,
               succeeds)

    // Returns the work of Y_base, or of the difference that ends at `level`, drawn by itself.
    [[nodiscard]] double term_cost(Level level, Level base) const {
        return level == base ? cost({level}) : cost({level - 1, level});
    }
    // Draws the levels of each probe, and adds the work to `spent`.
    std::vector<Survey> survey(std::vector<Probe> probes, Key key, std::uint64_t round,
                               double& spent) const;
    // Returns the tallies of the leading tasks that end in time, as run_tasks does.
    [[nodiscard]] std::vector<Tally> run(const Job& job, const std::vector<Task>& tasks,
                                         double* copies = nullptr) const;
};

}  // namespace umc::plan
