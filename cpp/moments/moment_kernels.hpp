// Vector reductions over a block of samples.
#pragma once

#include "simd/batch.hpp"

namespace umc {
namespace {

inline void power_sums(const double* x, std::size_t count, double shift, double* sums) {
    Reals total[2][4];
    for (auto& half : total) {
        for (Reals& sum : half) sum = Reals(0.0);
    }
    std::size_t i = 0;
    for (; i + 2 * kWidth <= count; i += 2 * kWidth) {
        for (std::size_t half = 0; half < 2; ++half) {
            const Reals d = load(x + i + half * kWidth) - Reals(shift), d2 = d * d;
            total[half][0] += d;
            total[half][1] += d2;
            total[half][2] = xsimd::fma(d2, d, total[half][2]);
            total[half][3] = xsimd::fma(d2, d2, total[half][3]);
        }
    }
    for (std::size_t k = 0; k < 4; ++k) sums[k] = xsimd::reduce_add(total[0][k] + total[1][k]);
    for (; i < count; ++i) {
        const double d = x[i] - shift, d2 = d * d;
        sums[0] += d;
        sums[1] += d2;
        sums[2] += d2 * d;
        sums[3] += d2 * d2;
    }
}

// Takes the matrix in tiles, so that each load serves several products.
inline void add_products(const double* rows, std::size_t stride, std::size_t size, std::size_t n,
                         double* sums) {
    constexpr std::size_t kTile = 3;
    const auto row = [&](std::size_t i) { return rows + (i < size ? i : size - 1) * stride; };
    for (std::size_t top = 0; top < size; top += kTile) {
        for (std::size_t left = 0; left <= top; left += kTile) {
            Reals total[kTile * kTile];
            for (Reals& sum : total) sum = Reals(0.0);
            for (std::size_t k = 0; k < n; k += kWidth) {
                for (std::size_t e = 0; e < kTile * kTile; ++e) {
                    const Reals a = load(row(top + e / kTile) + k);
                    total[e] = xsimd::fma(a, load(row(left + e % kTile) + k), total[e]);
                }
            }
            for (std::size_t e = 0; e < kTile * kTile; ++e) {
                const std::size_t i = top + e / kTile, j = left + e % kTile;
                if (i < size && j <= i) sums[i * size + j] += xsimd::reduce_add(total[e]);
            }
        }
    }
}

// x - x has no bit set unless x is infinite or NaN.
inline bool all_finite(const double* x, std::size_t count) {
    Reals seen(0.0);
    std::size_t i = 0;
    for (; i + kLanes <= count; i += kLanes) {
        for (std::size_t p = 0; p < kParts; ++p) {
            const Reals value = load(x + i + p * kWidth);
            seen |= value - value;  // NOLINT(misc-redundant-expression)
        }
    }
    double rest = xsimd::reduce_add(seen);
    for (; i < count; ++i) rest += 0 * x[i];
    return rest == 0;
}

}  // namespace
}  // namespace umc
