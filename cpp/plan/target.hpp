// What the user asked for, and the reasons that the planner gives back.
#pragma once

#include "plan/distribution.hpp"
#include "plan/problem.hpp"

namespace umc::plan {

UMC_ENUM(Sampling, iid, stratified, qmc)

// What the user has fixed. The pilot chooses the rest.
struct Options {
    std::optional<Estimator> estimator;
    std::optional<Sampling> sampling;
    std::optional<Distribution> distribution;
    std::optional<Level> base_level;
    bool allow_bias = false;
    UMC_FIELDS(estimator, sampling, distribution, base_level, allow_bias)
};

// Counts of copies stay under this, so that a double holds them exactly.
inline constexpr double kMostCopies = 0x1p53;
// The units of work a second that are assumed for max_time.
inline constexpr double kNominalSpeed = 100;

// When a run should stop. A limit that was not given is infinite.
struct Target {
    double n = kInfinity, max_work = kInfinity, max_time = kInfinity;
    PerOutput atol, rtol;
    UMC_FIELDS(n, max_work, max_time, atol, rtol)
    PerOutput least_sizes = {};  // at which `rtol` counts each output, as the draws so far show

    [[nodiscard]] double size(Index output, double estimate) const {
        return std::max(std::abs(estimate), least_sizes[output]);
    }

    [[nodiscard]] bool has_tolerance() const { return atol.any() || rtol.any(); }
    [[nodiscard]] bool has_n() const { return n < kInfinity; }
    [[nodiscard]] bool has_limit() const { return std::min({n, max_work, max_time}) < kInfinity; }
    // Returns the largest standard error that is allowed for an output with this estimate.
    [[nodiscard]] double tolerance(Index output, double estimate) const {
        return size(output, estimate) * rtol[output] + atol[output];
    }
    // Returns the most work that is allowed, the pilot's included. By default it takes minutes.
    [[nodiscard]] double work_budget(const Facts& facts) const {
        return has_limit() ? max_work : facts.work({1e11, 1e9});
    }
    // Returns the budget of work as a plan counts it, since a plan may not read the clock.
    [[nodiscard]] double planned_budget(const Facts& facts) const {
        return std::min(work_budget(facts), max_time * kNominalSpeed * facts.unit_work);
    }
};

// Independent keys for the paths of a run, for its level counts, and for its two pilots.
struct Keys {
    Key paths{}, counts{}, pilot{}, quasi_pilot{};
    UMC_FIELDS(paths, counts, pilot, quasi_pilot)
};

// Why a run is unreliable, or stopped early. _report/messages.py has the sentence for each.
UMC_ENUM(Cause, defect, slowness, lost_mean, hidden_discontinuity, too_rare, still_rising,
         slow_decay, light_tail, wrong_estimator, unbounded_bias, one_copy, never_varied,
         few_samples, near_zero, past_limit, past_default, bias_too_large)

struct Reason {
    Cause cause{};
    Numbers figures = {};
    Index output = 0;
    UMC_FIELDS(cause, figures, output)
};
using Defect = std::optional<Reason>;

// Returns the reason that a problem itself gives, if it gives one.
inline Defect stated_defect(const Examination& found) {
    if (!found.defect && !found.slowness) return {};
    return Reason{found.defect ? Cause::defect : Cause::slowness};
}

}  // namespace umc::plan
