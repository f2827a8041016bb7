#pragma once

#include "plan/rare.hpp"

namespace umc::plan {

struct Unseen {
    Numbers levels, squares, errors;
    PerOutput shares, may_jump, stakes;
    Level fine_level = 0;
    double looks = 0, event_chance = 1;
    PerOutput base_variances, base_kurtoses, swings;
    Level whole_level = 0;
    UMC_FIELDS(levels, squares, errors, shares, may_jump, stakes, fine_level, looks, event_chance,
               base_variances, base_kurtoses, swings, whole_level)

    static Unseen of(Study& study, Level base, std::optional<Level> last, double pack,
                     bool seeks_limit);
    [[nodiscard]] double rare_error(const MomentTable& terms, Index k) const;
    [[nodiscard]] double variance(const MomentTable& terms, Index k, bool quasi) const;
};

}  // namespace umc::plan
