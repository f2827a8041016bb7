// The allowance for what a run has had no chance to see.
//
// A sample variance holds only what was drawn. So until a run has met a thing often enough to speak
// for it, what was expected of that thing beforehand is added. The pilot's model says what to
// expect of the fine levels, and a rare event is expected to come up once more than it has.
#pragma once

#include "plan/rare.hpp"

namespace umc::plan {

struct Unseen {
    // With the outputs weighted and summed. An entry also stands for the levels up to the next.
    struct Expected {
        Level level = 0;
        double square = 0;  // E[difference^2]
        double rest = 0;    // the squared error of drawing no deeper level
        UMC_FIELDS(level, square, rest)
    };
    struct Event {
        PerOutput size;     // how far it moves each output
        Level level = 0;    // the first whose draws can meet it
        double looks = 0;   // the pilot's draws that have looked for it
        double chance = 1;  // roughly, that of a draw meeting it, if that is known to be small
        UMC_FIELDS(size, level, looks, chance)

        // Returns the error that one more of them would make, or 0 once the run has met enough.
        [[nodiscard]] double error(const Facts& facts, const MomentTable& terms,
                                   Index output) const;
    };

    std::vector<Expected> levels;
    PerOutput shares;  // the factor from those figures to each output's
    std::vector<Event> events;
    UMC_FIELDS(levels, shares, events)

    // Returns the allowance for a run with these terms, which are `stride` levels apart.
    [[nodiscard]] double variance(const Facts& facts, const MomentTable& terms, Index output,
                                  Level stride) const;
    // Returns the error from events that a pilot looked for in vain, which is a bound on them.
    [[nodiscard]] double bound(const Facts& facts, const MomentTable& terms, Index output) const;
};

struct Plan;
// Returns what a study expects of a run. `seeks_limit` is false if the user chose its last level.
Unseen unseen_by(const Plan& plan, Study& study, bool seeks_limit);

}  // namespace umc::plan
