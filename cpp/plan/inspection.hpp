// The checks that come before a plan. Each grows the pilot until it can answer.
#pragma once

#include "plan/decay.hpp"
#include "plan/study.hpp"

namespace umc::plan {

// Returns a reason if the mean that escapes every level matters beside these standard errors.
Defect lost_mean(const Facts& facts, const Numbers& error);
// Returns a reason if a derivative leaves out a discontinuity that matters beside these standard
// errors.
Defect hidden_discontinuity(const Facts& facts, const BlindSpots& spots, const Numbers& estimate,
                            const Numbers& error);

// Finds the reason, if there is one, why no error bar will hold.
class Inspection {
  public:
    // What can be read comes first, and then what a pilot shows. `must_truncate` says that an
    // earlier run found the levels too slow.
    Inspection(Study& study, const Options& options, bool must_truncate);

    // Sends a few draws far past the pilot, with a share of the job's work, and follows up what
    // they find. Returns whether to scout again.
    bool scout(const std::function<double()>& job);

    const bool seeks_limit;  // whether the run aims at the limit, and not at a level of the user's
    bool truncates;          // whether the levels need a last one, and the user allows it
    Defect defect;

  private:
    Defect foreseen();
    void settle_decay();
    void record(const Defect& found);

    Study& study_;
    const Options& options_;
};

}  // namespace umc::plan
