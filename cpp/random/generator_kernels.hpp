// Vector loops of the pseudo-random generators.
#pragma once

#include "simd/batch.hpp"

namespace umc {
namespace {

// Calls use(position, words) on n outputs of Doty-Humphrey's SFC64; output i is from lane i % 8.
template <class Use>
inline void generate(GeneratorLanes& lanes, std::size_t n, Use use) {
    Words a[kParts], b[kParts], c[kParts];
    for (std::size_t p = 0; p < kParts; ++p) {
        a[p] = Words::load_unaligned(lanes.a + p * kWidth);
        b[p] = Words::load_unaligned(lanes.b + p * kWidth);
        c[p] = Words::load_unaligned(lanes.c + p * kWidth);
    }
    Words counter(lanes.counter);
    for (std::size_t i = 0; i < n; i += kLanes) {
        for (std::size_t p = 0; p < kParts; ++p) {
            const Words result = a[p] + b[p] + counter;
            a[p] = b[p] ^ (b[p] >> 11);
            b[p] = c[p] + (c[p] << 3);
            c[p] = ((c[p] << 24) | (c[p] >> 40)) + result;
            use(i + p * kWidth, result);
        }
        counter += Words(1);
    }
    for (std::size_t p = 0; p < kParts; ++p) {
        a[p].store_unaligned(lanes.a + p * kWidth);
        b[p].store_unaligned(lanes.b + p * kWidth);
        c[p].store_unaligned(lanes.c + p * kWidth);
    }
    lanes.counter += n / kLanes;
}

// The top 52 bits as a number in [1, 2).
inline Reals one_to_two(Words bits) {
    return xsimd::bitwise_cast<double>((bits >> 12) | Words(0x3FF0000000000000ULL));
}

// Midpoints of 2^52 equal cells, so never 0 or 1.
inline Reals open_unit(Words bits) { return one_to_two(bits) - Reals(1.0 - 0x1p-53); }

inline void fill_bits(GeneratorLanes& lanes, std::uint64_t* out, std::size_t n) {
    generate(lanes, n, [out](std::size_t i, Words bits) { bits.store_unaligned(out + i); });
}

inline void fill_uniforms(GeneratorLanes& lanes, double* out, std::size_t n) {
    generate(lanes, n,
             [out](std::size_t i, Words bits) { open_unit(bits).store_unaligned(out + i); });
}

// Scalar loads beat the gather instructions of AMD processors, and of Intel's with the
// Downfall microcode.
template <class... Entries>
inline Reals look_up(const double* table, const std::uint64_t* index, Entries... entries) {
    if constexpr (sizeof...(Entries) == kWidth) {
        return Reals(entries...);
    } else {
        return look_up(table, index, entries..., table[index[sizeof...(Entries)]]);
    }
}

// `widths` is NaN for the layers that stand for the area outside the rectangles.
inline std::size_t fill_ziggurat(GeneratorLanes& lanes, const double* widths, double* out,
                                 std::size_t n, std::uint32_t* misses) {
    alignas(64) std::uint64_t layer[kMaxBlock];
    generate(lanes, n, [&](std::size_t i, Words bits) {
        (bits & Words(kZigguratLayers - 1)).store_aligned(layer + i);
        (one_to_two(bits) - Reals(1.5)).store_unaligned(out + i);
    });
    std::size_t missed = 0;
    for (std::size_t i = 0; i < n; i += kLanes) {
        Reals z[kParts];
        for (std::size_t p = 0; p < kParts; ++p) {
            z[p] = load(out + i + p * kWidth) * look_up(widths, layer + i + p * kWidth);
            z[p].store_unaligned(out + i + p * kWidth);
        }
        for (std::size_t p = 1; p < kParts; ++p) z[0] += z[p];
        if (xsimd::any(xsimd::isnan(z[0]))) [[unlikely]] {
            for (std::size_t j = i; j < i + kLanes; ++j) {
                misses[missed] = static_cast<std::uint32_t>(j);
                missed += out[j] != out[j] ? 1 : 0;
            }
        }
    }
    return missed;
}

// The proposal of Marsaglia and Tsang (2000), less its mean. With d = shape - 1/3 and
// y = x / sqrt(9 d), the log of the acceptance ratio is at least -3 d y^4 / (4 min(1, 1 + y)).
inline std::size_t gamma_squeeze(double shape, const double* normals, const double* uniforms,
                                 double* out, std::size_t n, std::uint32_t* misses) {
    const Reals d(shape - 1.0 / 3.0), one(1.0), three(3.0);
    const Reals scale = one / (three * xsimd::sqrt(d));
    std::size_t missed = 0;
    for (std::size_t i = 0; i < n; i += kWidth) {
        const Reals y = load(normals + i) * scale, y2 = y * y;
        (d * y * (three + three * y + y2) - Reals(1.0 / 3.0)).store_unaligned(out + i);
        const auto unsure =
            (one - load(uniforms + i)) * xsimd::min(one, one + y) <= Reals(0.75) * d * y2 * y2;
        const auto mask = unsure.mask();
        for (std::size_t j = 0; mask != 0 && j < kWidth; ++j) {
            misses[missed] = static_cast<std::uint32_t>(i + j);
            missed += (mask >> j) & 1U;
        }
    }
    return missed;
}

}  // namespace
}  // namespace umc
