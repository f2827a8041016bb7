// Least squares by the normal equations, for regressors that may repeat each other.
#pragma once

#include <cstddef>
#include <vector>

namespace umc::stopping {

class LeastSquares {
  public:
    LeastSquares(std::size_t regressors, std::size_t targets)
        : regressors_(regressors), size_(regressors + targets), products_(size_ * size_) {}

    // Takes n points, a multiple of kLanes, as a row for each regressor and then for each target.
    void add(const double* rows, std::size_t stride, std::size_t n);
    // Returns the coefficients for one target after another. Regressors are taken in order, up to
    // `most` of them, and one that adds nothing to those before it gets zeros. `ridge` is added to
    // the sum of the squares of each but the first.
    [[nodiscard]] std::vector<double> solved(std::size_t most, double ridge) const;

  private:
    std::size_t regressors_, size_;
    std::vector<double> products_;  // of the rows, in the lower triangle
};

}  // namespace umc::stopping
