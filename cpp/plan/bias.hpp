// A bound on the bias of stopping at a level, from the means of the differences.
//
// Those means are taken to fall as C 2^(-alpha x), x being the level's place on the cost law's
// axis. The bound is the largest sum of later ones over all the (C, alpha) that the draws leave
// plausible.
#pragma once

#include "plan/model.hpp"

namespace umc::plan {

// What is known of the differences' means, apart from the run itself.
struct Truncation {
    MomentTable steps;
    PerOutput stakes;  // how far each output moves in its large swings
    bool geometric = true;
    double likely = 0;       // the least alpha that needs no evidence
    double fastest = 0;      // the most that it is credited with
    bool can_deepen = true;  // whether a deeper level could be afforded
    UMC_FIELDS(steps, stakes, geometric, likely, fastest, can_deepen)

    static Truncation of(const LevelModel& model, const Pilot& pilot);
    // Returns the same with a run's terms too.
    [[nodiscard]] Truncation including(const MomentTable& terms) const;
    // Returns one output's bound for each last level. It is infinite if the means may have no sum.
    [[nodiscard]] Numbers bounds(Index output, const std::vector<Level>& lasts) const;
};

}  // namespace umc::plan
