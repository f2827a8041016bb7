// Whether the differences fall fast enough for a finite variance (Theorems 2.1 and 2.2).
#pragma once

#include "plan/model.hpp"
#include "plan/target.hpp"

namespace umc::plan {

struct Finding {
    bool settled;  // false while a larger pilot could change the answer
    Defect defect = {};
};

inline Reason slow_decay(Rate fit, double needed) {
    return {Cause::slow_decay, {fit.value, fit.error, needed}};
}

// Returns whether any distribution has finite variance and finite cost.
Finding rate_finding(const LevelModel& model);
// Returns whether the user's distribution has finite variance.
Finding distribution_finding(const LevelModel& model, const Distribution& given,
                             Estimator estimator);
// Returns whether the user's distribution can be trusted without any pilot.
bool is_plainly_sound(const Facts& facts, const Distribution& given);
// A run reaches deeper than its pilot, and may find there that the decay is too slow.
Defect late_defect(const Problem& problem, const MomentTable& terms, const Numbers& estimate,
                   const Numbers& error);

}  // namespace umc::plan
