// Where expressions are discontinuous or bend, and in what. Prices, grids and derivatives all read
// this.
#pragma once

#include "expr/graph.hpp"

namespace umc::expr {

// A node at which an expression may depart from a polynomial.
struct Edge {
    Term value;
    Mask mask;                // of what decides on which side of it a path is
    std::optional<Term> gap;  // zero on the edge, and positive where a comparison holds
    Term branch;              // a whole number that changes on the edge
    bool is_nested;           // whether it depends on another of those that were found
};

// Returns the nodes with any of these traits that depend on something in `within`, and on nothing
// in `without`. A node that only passes on earlier conditions is no edge.
std::vector<Edge> edges(const Terms& values, unsigned traits, const Mask& within,
                        const Mask& without);
// Returns the branch of each of those edges.
Terms branches(const Terms& values, unsigned traits, const Mask& within, const Mask& without);
// Returns a sum of the values with unrelated weights, so that no two changes cancel in it.
Term mixture(const Terms& values);
// Returns the traits of all the edges that depend on something in `within`.
unsigned traits_in(const Terms& values, const Mask& within);

// Returns a number for each singular operation that depends on `within`, which is zero where that
// operation is singular. It is zero throughout if that place is not known.
Terms distances_from_singular(const Terms& values, const Mask& within);

// Returns the largest parts of the values that have nothing of this mask.
Terms parts_without(const Terms& values, const Mask& mask);
// Returns the first node on the path that a value is a plain linear function of.
Term underlying(Term value);

// Returns the value where a condition holds, less the same where it fails. The terms of a sum that
// the condition leaves alone are not in it.
Term discontinuity(const Term& value, const Term& condition);
// Returns the value with each of these comparisons replaced by `toggle` where it is `chosen`.
// Elsewhere a comparison stays, with its margin added to its gap.
Term toggled(const Term& value, const Terms& comparisons, const Terms& chosen,
             const std::vector<double>& margins, const Term& toggle);
// Returns the same values, with scalars that move taken out of running extremes. For instance,
// max(max(x0, a), b) - k becomes max(x0 - k, max(a, b) - k), in which x0 moves just one kink.
Terms hoisted(const Terms& values);

}  // namespace umc::expr
