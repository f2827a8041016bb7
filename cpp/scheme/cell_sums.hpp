// Sums each path's weights by the cell of a table in which they arose.
//
// A cell's weight is shared among several outputs, such as the knots around it. A path stays in a
// few cells for many steps, so sharing out their sums is far cheaper than doing so at each step.
#pragma once

#include "scheme/adjoint.hpp"
#include "simd/buffer.hpp"

namespace umc {

class CellSums {
  public:
    // A row has room for `stride` paths.
    CellSums(const SharesByCell& cells, std::size_t stride);

    // Adds the weight of each of n paths to the cell at its place.
    void add(const double* weights, const double* places, std::size_t n);
    // Adds the sums to the outputs, whose rows are `block` apart, and starts again from zero.
    void share_out(double* out, std::size_t block, std::size_t n);

  private:
    const SharesByCell& cells_;
    std::size_t stride_;
    Buffer sums_;  // a row for each cell
    std::vector<int> is_used_;
};

}  // namespace umc
