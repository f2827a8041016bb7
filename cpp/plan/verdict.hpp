// The figures and the status of a run that has ended.
#pragma once

#include "plan/state.hpp"

namespace umc::plan {

UMC_ENUM(Status, converged, budget, unreliable)

struct Verdict {
    struct Term {
        Level level = 0;
        double survival = 0;
        std::int64_t count = 0;
        Numbers mean = {}, variance = {};
        UMC_FIELDS(level, survival, count, mean, variance)
    };

    Verdict() = default;
    // The run needs at least one round.
    explicit Verdict(const State& state);

    Status status = Status::converged;
    Defect reason;  // for any other status, unless it is the plan's own defect
    Numbers estimate, standard_error, bias;
    double degrees_of_freedom = 0;
    std::vector<Term> levels;
    UMC_FIELDS(status, reason, estimate, standard_error, bias, degrees_of_freedom, levels)
};

}  // namespace umc::plan
