// The vector loop that puts points in a normal law's own coordinates.
#pragma once

#include "simd/batch.hpp"

namespace umc {
namespace {

// Does forward substitution on kVectors vectors of points, which stay in registers along a row.
template <std::size_t kVectors>
inline void whiten_tile(const double* packed, std::size_t size, const double* points, double* out,
                        std::size_t stride, double* squares) {
    Reals lengths[kVectors], own[kVectors];
    for (Reals& length : lengths) length = Reals(0.0);
    for (std::size_t row = 0; row < size; ++row) {
        const Reals centre(*packed++), inverse(*packed++);
        for (std::size_t v = 0; v < kVectors; ++v)
            own[v] = (load(points + row * stride + v * kWidth) - centre) * inverse;
        for (std::size_t j = 0; j < row; ++j) {
            const Reals weight(*packed++);
            for (std::size_t v = 0; v < kVectors; ++v)
                own[v] = xsimd::fma(weight, load(out + j * stride + v * kWidth), own[v]);
        }
        for (std::size_t v = 0; v < kVectors; ++v) {
            own[v].store_unaligned(out + row * stride + v * kWidth);
            lengths[v] = xsimd::fma(own[v], own[v], lengths[v]);
        }
    }
    for (std::size_t v = 0; v < kVectors; ++v) lengths[v].store_unaligned(squares + v * kWidth);
}

inline void whiten(const double* packed, std::size_t size, const double* points, double* out,
                   std::size_t stride, std::size_t n, double* squares) {
    constexpr std::size_t kTile = 4;
    std::size_t i = 0;
    for (; i + kTile * kWidth <= n; i += kTile * kWidth)
        whiten_tile<kTile>(packed, size, points + i, out + i, stride, squares + i);
    for (; i < n; i += kWidth)
        whiten_tile<1>(packed, size, points + i, out + i, stride, squares + i);
}

}  // namespace
}  // namespace umc
