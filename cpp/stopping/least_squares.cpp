#include "stopping/least_squares.hpp"

#include <cmath>
#include <numeric>

#include "simd/kernels.hpp"

namespace umc::stopping {
namespace {

// A regressor counts if this share of its square is left by those before it. The sums of products
// are good to about 1e-14, so what is left is then still known to a few digits.
constexpr double kLeastNovelty = 1e-10;

}  // namespace

void LeastSquares::add(const double* rows, std::size_t stride, std::size_t n) {
    kernels().add_products(rows, stride, size_, n, products_.data());
}

// Cholesky's factor of the whole matrix has the targets' rows reduced along with the others.
std::vector<double> LeastSquares::solved(std::size_t most, double ridge) const {
    std::vector<double> factor(size_ * size_), coefficients((size_ - regressors_) * regressors_);
    const auto row = [&](std::size_t i) { return factor.data() + i * size_; };
    const auto reduced = [&](std::size_t i, std::size_t j) {
        return products_[i * size_ + j] - std::inner_product(row(j), row(j) + j, row(i), 0.0);
    };
    for (std::size_t j = 0; j < regressors_ && most > 0; ++j) {
        const double left = reduced(j, j) + (j > 0 ? ridge : 0);
        if (!(left > kLeastNovelty * products_[j * size_ + j])) continue;
        --most;
        row(j)[j] = std::sqrt(left);
        for (std::size_t i = j + 1; i < size_; ++i) row(i)[j] = reduced(i, j) / row(j)[j];
    }
    for (std::size_t target = regressors_; target < size_; ++target) {
        double* own = coefficients.data() + (target - regressors_) * regressors_;
        for (std::size_t j = regressors_; j-- > 0;) {
            if (row(j)[j] == 0) continue;
            double rest = row(target)[j];
            for (std::size_t i = j + 1; i < regressors_; ++i) rest -= row(i)[j] * own[i];
            own[j] = rest / row(j)[j];
        }
    }
    return coefficients;
}

}  // namespace umc::stopping
