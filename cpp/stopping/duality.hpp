// How far a policy's value is from the optimum, at most (Andersen and Broadie 2004).
//
// Let a be what exercising gains on a date over holding on under the policy, and let the cushion be
// the sum of a over the earlier dates on which the policy would have exercised. The gap is at most
// the mean of the largest, over the dates of a path, of a less the cushion where the policy holds,
// and of minus the cushion where it exercises. Dates on which exercise pays nothing can be left
// out (Broadie and Cao 2008).
//
// Each a is estimated by inner paths. Their noise can only raise the mean of a maximum, and does so
// only where a term is near the largest. So a pilot finds how near that is, and fresh paths are
// drawn in just the number that it calls for.
#pragma once

#include "stopping/stages.hpp"

namespace umc::stopping {

// The outputs of the stages, with any factor along the path: what exercise pays now, whether the
// policy is yet to exercise, and what it has paid, discounted to time 0.
enum DualOutput : std::uint8_t { kReward, kHolds, kPaid, kDualOutputs };

struct Duality {
    std::vector<std::size_t>
        policy_rows;       // of the state, which are reset as if it had not exercised
    double noise = 0;      // no estimate of a is given less than this
    double tolerance = 0;  // a gap below this need not be known any better
    double most_work = 0;  // in steps, after which no more outer paths are begun
    UMC_FIELDS(policy_rows, noise, tolerance, most_work)
};

struct Gap {
    // The mean of the outer paths, two standard errors, one more path like the largest, and one
    // more wrong decision of the usual size. It is infinite if too few of them could exercise.
    double bound = 0;
    double work = 0;
    UMC_FIELDS(bound, work)
};

Gap duality_gap(const Stages& stages, const Duality& duality, Key key, const Threads& threads);

}  // namespace umc::stopping
