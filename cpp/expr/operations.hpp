// What the table in operations.def says of one node.
#pragma once

#include "expr/graph.hpp"

namespace umc::expr {

// Returns the value of an operation on plain numbers.
double value_of(Op op, const Operands& numbers, const TablePtr& table);
// Returns the range of a node, from those of its operands.
Range range_of(const Term& node);
// Returns whether a node is 0 or 1, from whether its operands are.
bool gives_condition(const Term& node);
// Returns a whole number that changes where a node has a discontinuity, a kink or a turn.
Term branch_of(const Term& node);
// Returns the derivatives of a node in each of its operands.
Operands partials_of(const Term& node);

}  // namespace umc::expr
