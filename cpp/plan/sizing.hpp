// The plan of a multilevel run: one that stops at a last level, and draws each term in quasi-random
// replicates of its own. Only the sizes of those are fixed here. deepening.hpp sets their numbers
// and the last level as the run goes.
#pragma once

#include "plan/chooser.hpp"

namespace umc::plan {

// Returns a multilevel plan with a last level of at least `least`, unless the options or the budget
// rule replicates out, or the target is hopeless.
std::optional<Plan> plan_multilevel(const Chooser& chooser, Key key, Level least,
                                    const std::optional<Truncation>& earlier);

}  // namespace umc::plan
