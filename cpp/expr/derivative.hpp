// The differentiator. Its results are expressions, so it can be applied again for any order.
#pragma once

#include <functional>
#include <map>

#include "expr/rewrite.hpp"

namespace umc::expr {

// The derivatives that are not zero, by direction.
using Slopes = std::map<std::size_t, Term>;
// Gives the derivatives of a leaf.
using Seeds = std::function<Slopes(const Term& leaf)>;

// Forward mode: returns the derivatives of each value, in all the directions of the seeds at once.
std::vector<Slopes> tangents(const Terms& values, const Seeds& seeds);

// Reverse mode: returns each leaf that has any bit of `wanted`, with the value's derivative in it.
// A node that passes the test counts as a leaf.
std::vector<std::pair<Term, Term>> adjoints_at(const Term& value, const Mask& wanted,
                                               const Test& is_leaf);
// Returns the adjoints of a value on the path. Whatever is the same on all paths counts as a leaf.
std::vector<std::pair<Term, Term>> adjoints(const Term& value, const Mask& wanted);

// Returns the same as `tangents`, by one reverse sweep over what varies from path to path, so that
// a path's work hardly grows with the number of directions. Seeds are within `wanted`.
Slopes slopes(const Term& value, const Mask& wanted, const Seeds& seeds);

// Returns the values as a run computes them: with `leaves` replaced, some of them by the zero at
// which derivatives are taken, and without whatever that makes vanish.
Terms evaluated(const Terms& values, const Terms& leaves, const Terms& replacements);

}  // namespace umc::expr
