#include "scheme/quasi_noise.hpp"

#include <algorithm>
#include <numbers>

namespace umc {
namespace {

// Knot k of a bridge carries about 1 / k^2 of its variance. One that is worth less than this
// share of the whole gains less than its coordinate costs.
constexpr double kLeastWorth = 1.0 / 2048;
// The importance of the gaps beside their sums, and of areas and gamma variates. On Asians,
// barriers and Heston, the gains hardly change within a factor of four either way.
constexpr double kGaps = 1.0 / 4, kMinor = 1.0 / 32;
// Uniforms have no sum that matters most, so a path's are all quasi-random, or if there are more
// than this none.
constexpr std::uint64_t kMostUniforms = 32;

}  // namespace

QuasiLayout::QuasiLayout(const NoiseLayout& layout, std::span<const double> importance,
                         std::span<const double> jumps, TermShape shape, std::size_t first,
                         std::size_t end)
    : shape_(shape), of_jumps_(jumps.size()) {
    struct Claim {
        Bridge* bridge;
        double importance;
        [[nodiscard]] double worth() const {
            const auto next = static_cast<double>(bridge->knots() + 1);
            return bridge->has_room() ? importance / (next * next) : 0;
        }
    };
    std::vector<Claim> claims;
    rows_.reserve(layout.rows());
    for (std::size_t row = 0; row < layout.rows(); ++row) {
        const bool dated = layout.is_dated(row), brownian = row < layout.brownian;
        const bool paired = brownian && shape.is_difference;
        const std::uint64_t length = dated ? shape.dates : shape.steps;
        const std::uint64_t pairs = paired ? length / 2 : 0;
        Row& added = rows_.emplace_back(Row{Bridge(length - pairs), Bridge(pairs), paired});
        if (row >= layout.gaussian() && row < layout.gaussian() + layout.uniforms) continue;
        const double own = brownian ? importance[row] : dated ? 1 : kMinor;
        claims.push_back({&added.sums, own});
        if (paired) claims.push_back({&added.gaps, kGaps * own});
    }
    std::vector<double> unmet(jumps.begin(), jumps.end());
    while (first < end && !claims.empty()) {
        const Claim best = std::ranges::max(claims, {}, &Claim::worth);
        const auto jump = std::ranges::max_element(unmet);
        if (jump != unmet.end() && *jump >= std::max(best.worth(), kLeastWorth)) {
            of_jumps_[static_cast<std::size_t>(jump - unmet.begin())] = first++;
            *jump = 0;
            continue;
        }
        if (best.worth() < kLeastWorth) break;
        best.bridge->add_knot(first++);
    }
    const bool fit = shape.steps <= std::min<std::uint64_t>(kMostUniforms, end - first) /
                                        std::max<std::size_t>(layout.uniforms, 1);
    first_uniform_ = first;
    end_uniform_ = fit ? end : first;
}

std::size_t QuasiLayout::storage_rows() const {
    std::size_t total = 0;
    for (const Row& row : rows_)
        total += row.sums.knots() + row.gaps.knots() + (row.paired ? 1 : 0);
    return total;
}

QuasiNoise::QuasiNoise(const NoiseLayout& layout, std::size_t stride, Stream& stream,
                       QuasiLayout& quasi, const ScrambledPoints& points, double* storage,
                       std::size_t n)
    : RowNoise(layout, stride, stream),
      quasi_(quasi),
      points_(points),
      dimension_(quasi.first_uniform_) {
    for (QuasiLayout::Row& row : quasi.rows_) {
        for (Bridge* bridge : {&row.sums, &row.gaps}) {
            bridge->start(points, storage, stride, n);
            storage += bridge->knots() * stride;
        }
        row.drawn = 0;
        row.waiting = storage;
        storage += row.paired ? stride : 0;
    }
}

void QuasiNoise::normals(std::size_t row, double* out, std::size_t n) {
    QuasiLayout::Row& own = quasi_.rows_[row];
    if (own.paired && own.drawn++ % 2 == 1) {
        std::copy_n(own.waiting, n, out);
        return;
    }
    own.sums.next(stream_, out, n);
    if (!own.paired || own.drawn == quasi_.shape_.steps) return;
    own.gaps.next(stream_, own.waiting, n);
    constexpr double root_half = std::numbers::sqrt2 / 2;
    kernels().combine(out, root_half, out, root_half, own.waiting, n);
    kernels().combine(own.waiting, 1, out, -std::numbers::sqrt2, own.waiting, n);
}

void QuasiNoise::uniforms(std::size_t /*row*/, double* out, std::size_t n) {
    if (dimension_ < quasi_.end_uniform_) {
        points_.uniforms(dimension_++, out, n);
    } else {
        stream_.uniforms(out, n);
    }
}

}  // namespace umc
