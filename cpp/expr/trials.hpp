// What is needed to test a trace against the function that it came from.
#pragma once

#include "expr/graph.hpp"

namespace umc::expr {

// Returns the constants in the values, and the middle knot of each table. Branches part near them.
std::vector<double> landmarks(const Terms& values);
// Returns the values with each result that is rounded multiplied by one of these factors, in turn.
Terms shaken(const Terms& values, const Terms& factors);

}  // namespace umc::expr
