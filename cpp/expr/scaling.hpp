// How an expression grows when some of its leaves are all multiplied by one factor s.
#pragma once

#include "expr/graph.hpp"

namespace umc::expr {

// Returns p if the operations show that the value is a + b s^p with an offset a, or 0 if it is
// a + b log(s). Such a value can be solved for the factor at which it is zero.
std::optional<double> power_beside_offset(const Term& value, const Terms& scaled);

}  // namespace umc::expr
