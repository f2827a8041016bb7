// Outputs that a rare event could move: look until it is seen, or until it is too rare to matter.
//
// After N paths without an event, its chance may still be 3 / N. If the problem knows the event's
// severity, which is how far it moves an output, that bounds the error. An output that never varied
// then has an honest error bar.
#pragma once

#include "plan/study.hpp"

namespace umc::plan {

struct Rarity {
    explicit Rarity(Study& study);

    Level level;   // the first whose draws can meet the events
    double looks;  // the pilot's draws from there on
    // The error that such events may hide is this over the number of those draws. It is 0 where
    // they have been seen often enough, or cannot be bounded.
    PerOutput severities;
    PerOutput unresolved;  // whether they are neither of those
};

// Returns whether some draws of a value differ by rounding alone, beside its severity.
// Such noise has a light tail, so it would pass for a law that has been seen in full. A knock-in
// that is the difference of two prices has it on all the paths that stay clear of its barrier.
bool is_only_rounding(const Variation& draws, double severity);

// Grows the pilot while some output's events are neither seen nor too small to matter.
void look_for_rare_events(Study& study);

// Returns `draws`, or more if the values of a derivative that those draws would miss matter.
double draws_to_resolve(Study& study, double draws);

// A chain with a first step may seem to forget its past, and yet keep a rare event for good, as it
// does ruin. Only whole paths can show that, so a run draws enough of them.
inline bool may_remember(const Facts& facts) {
    return facts.is_contractive && facts.max_level.value_or(0) > 0;
}
// Returns how far such an event is taken to move each output.
Numbers lasting_swings(const Study& study);
// Returns the share of copies that must be whole paths, if they have this cost and variance
// without.
double least_survival(const Study& study, double cost, double variance);

}  // namespace umc::plan
