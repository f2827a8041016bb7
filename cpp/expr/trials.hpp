// What is needed to test a trace against the function that it came from.
#pragma once

#include "expr/graph.hpp"
#include "program/evaluate.hpp"

namespace umc::expr {

// Returns a few points at which a function of the path takes the most different branches, and then
// its outputs there. Its inputs are the entries of arguments of these sizes.
std::pair<Matrix, Matrix> trials(const Terms& values, const std::vector<std::size_t>& sizes);

// Returns the values with each result that is rounded multiplied by one of these factors, in turn.
Terms shaken(const Terms& values, const Terms& factors);

}  // namespace umc::expr
