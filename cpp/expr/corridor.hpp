#pragma once

#include "expr/graph.hpp"

namespace umc::expr {

// Returns the derivatives of the `corridor` operation in the two ends and the variance.
Operands corridor_partials(const Term& a, const Term& b, const Term& variance);

}  // namespace umc::expr
