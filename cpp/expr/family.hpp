// One function for a family of traces that differ in their numbers alone.
#pragma once

#include <functional>

#include "expr/graph.hpp"

namespace umc::expr {

// The outputs of one trace, in the graph that has them as written.
struct Member {
    Graph* graph;
    Terms outputs;
};

// Numbers as polynomials: each is its value, plus each monomial times its entry in that row.
struct Expansion {
    std::vector<double> values;
    Terms monomials;
    struct Row {
        std::vector<std::size_t> columns;  // of the entries that are not zero
        std::vector<double> entries;
    };
    std::vector<Row> rows;
};

// Fits polynomials to a row of numbers for each member. The flag says whether they are knots.
using Fit = std::function<Expansion(const std::vector<std::vector<double>>&, bool are_knots)>;

Terms polynomials(const Expansion& numbers);

// Returns the members' outputs for these inputs, with polynomials in place of their constants and
// of the entries of their tables. It returns nothing if their formulas differ.
std::optional<Terms> merged(const std::vector<Member>& members, const Terms& inputs,
                            const Fit& fit);

}  // namespace umc::expr
