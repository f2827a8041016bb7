// From a graph to a program, with common pairs of operations fused.
#pragma once

#include "expr/graph.hpp"

namespace umc::expr {

// Returns the program for these outputs of the graph. One that is absent is left unwritten.
Program lowered(Graph& graph, const std::vector<std::optional<Term>>& outputs);
// Returns the program of a function of this number of inputs, simplified whatever its own graph is.
Program compiled(const Terms& values, std::size_t inputs);
// Returns the program of values that depend on one input alone, as a function of just that.
Program compiled_in_time(const Terms& values);

}  // namespace umc::expr
