// Importance sampling: find the paths that pay, fit drifts to them, and see whether that helps.
#pragma once

#include "plan/study.hpp"

namespace umc::plan {

// A change of drift, with what the search has learnt of the outputs under it.
struct FittedTilt {
    Numbers ends, shares, drifts, centres;  // as in a Tilt
    // For each output, the largest weighted change that the search met, or 0 if it made none.
    Numbers swings;
    double chance = 1;  // about how often the least common of those is drawn
    UMC_FIELDS(ends, shares, drifts, centres, swings, chance)
};

// Returns a change of drift if one clearly helps. The search's work is added to the study's.
std::optional<FittedTilt> find_tilt(Study& study, Key key);

}  // namespace umc::plan
