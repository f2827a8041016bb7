#pragma once

#include "expr/graph.hpp"

namespace umc::expr {

// Returns the `corridor` operation as the two series of program/corridor_kernels.hpp.
Term corridor_series(const Term& a, const Term& b, const Term& variance);
// Returns its derivatives in the two ends and the variance.
Operands corridor_partials(const Term& a, const Term& b, const Term& variance);

}  // namespace umc::expr
