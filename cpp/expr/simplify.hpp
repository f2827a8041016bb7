// Making expressions. Constants are folded, and what is plainly redundant is left out.
#pragma once

#include "expr/graph.hpp"

namespace umc::expr {

// Returns the result of an operation. It has the same value as what was asked for, NaN included,
// but for the sign of a zero.
Term apply(Op op, Operands operands, const TablePtr& table = nullptr);

Term f(Op op, const Term& a, const Term& b = 0, const Term& c = 0);
Term looked_up(Op op, const Term& x, const TablePtr& table);

inline Term operator+(const Term& a, const Term& b) { return f(Op::add, a, b); }
inline Term operator-(const Term& a, const Term& b) { return f(Op::subtract, a, b); }
inline Term operator*(const Term& a, const Term& b) { return f(Op::multiply, a, b); }
inline Term operator/(const Term& a, const Term& b) { return f(Op::divide, a, b); }
inline Term operator-(const Term& a) { return f(Op::negative, a); }

}  // namespace umc::expr
