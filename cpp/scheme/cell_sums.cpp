#include "scheme/cell_sums.hpp"

#include <algorithm>
#include <utility>

#include "simd/kernels.hpp"

namespace umc {

CellSums::CellSums(const SharesByCell& cells, std::size_t stride)
    : cells_(cells), stride_(stride), sums_(cells.size() * stride), is_used_(cells.size()) {}

void CellSums::add(const double* weights, const double* places, std::size_t n) {
    double* sums = sums_.data();
    if (cells_.size() == 1) {
        kernels().combine(sums, 1, sums, 1, weights, n);
        is_used_[0] = 1;
        return;
    }
    const auto count = static_cast<double>(cells_.size());
    for (std::size_t i = 0; i < n; ++i) {
        // A path that has left its table is NaN already.
        if (!(places[i] >= 0 && places[i] < count)) continue;
        const auto cell = static_cast<std::size_t>(static_cast<std::int64_t>(places[i]));
        sums[cell * stride_ + i] += weights[i];
        is_used_[cell] = 1;
    }
}

void CellSums::share_out(double* out, std::size_t block, std::size_t n) {
    for (std::size_t cell = 0; cell < cells_.size(); ++cell) {
        if (!std::exchange(is_used_[cell], 0)) continue;
        double* sums = sums_.data() + cell * stride_;
        for (const auto& [number, factor] : cells_[cell])
            kernels().combine(out + number * block, 1, out + number * block, factor, sums, n);
        std::fill_n(sums, stride_, 0.0);
    }
}

}  // namespace umc
