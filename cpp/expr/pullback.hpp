// Reverse mode through one step of a path, with its derivatives in parameters kept sparse.
//
// A table with a thousand parameters is read in one cell at a time, and only a few of them reach
// that cell. So the derivatives are not written out. Each is a share of some weight, and the shares
// are listed by cell.
#pragma once

#include <map>

#include "expr/graph.hpp"
#include "scheme/adjoint.hpp"

namespace umc::expr {

struct Pullback {
    Terms adjoints;  // the derivative in each of the leaves
    Terms amounts;   // a weight and a cell for each entry of `shares`
    std::vector<SharesByCell> shares;
};

// Returns the derivatives of a value in some leaves, and in offsets at the point where those are
// zero. The offsets are listed by the number that `shares` has for them.
Pullback pullback(const Term& value, const Terms& leaves,
                  const std::map<std::size_t, Term>& offsets);

}  // namespace umc::expr
