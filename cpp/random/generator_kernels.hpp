// Vector loops of the pseudo-random generators.
#pragma once

#include "program/series_kernels.hpp"

namespace umc {
namespace {

// A byte shuffle, where there is one, leaves the single shift unit of many processors free.
inline Words rotate_left_24(Words x) {
#if defined(__AVX512F__)
    return _mm512_rol_epi64(x, 24);
#elif defined(__AVX2__)
    constexpr long long low = 0x0403020100070605, high = 0x0C0B0A09080F0E0D;
    return _mm256_shuffle_epi8(x, _mm256_set_epi64x(high, low, high, low));
#else
    return (x << 24) | (x >> 40);
#endif
}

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
            c[p] = rotate_left_24(c[p]) + result;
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

inline constexpr std::uint64_t kFraction = (std::uint64_t{1} << 52) - 1;

// 52 bits as a number in [1, 2).
inline Reals one_to_two(Words fraction) {
    return xsimd::bitwise_cast<double>(fraction | Words(0x3FF0000000000000ULL));
}

// Midpoints of 2^52 equal cells, so never 0 or 1.
inline Reals open_unit(Words bits) { return one_to_two(bits >> 12) - Reals(1.0 - 0x1p-53); }

inline void fill_bits(GeneratorLanes& lanes, std::uint64_t* out, std::size_t n) {
    generate(lanes, n, [out](std::size_t i, Words bits) { bits.store_unaligned(out + i); });
}

inline void fill_uniforms(GeneratorLanes& lanes, double* out, std::size_t n) {
    generate(lanes, n,
             [out](std::size_t i, Words bits) { open_unit(bits).store_unaligned(out + i); });
}

// Scalar loads beat the gather instructions of AMD processors, and of Intel's with the Downfall
// microcode.
template <class... Entries>
inline Reals look_up(const double* table, const std::uint64_t* indices, Entries... entries) {
    if constexpr (sizeof...(Entries) == kWidth) {
        return Reals(entries...);
    } else {
        return look_up(table, indices, entries..., table[indices[sizeof...(Entries)]]);
    }
}

// A word's top bits pick a layer, and its low 52 place the normal there. `widths` is NaN for the
// layers that stand for the area outside the rectangles.
inline void fill_ziggurat(GeneratorLanes& lanes, const double* widths, double* out, std::size_t n,
                          std::uint8_t* misses) {
    // Look-ups trail the generator by this much, so that they overlap it and never wait for it.
    constexpr std::size_t lag = 64, kept = 2 * lag;
    alignas(64) std::uint64_t layers[kept];
    const auto place = [&](std::size_t i, Words bits) {
        (bits >> (64 - kZigguratBits)).store_aligned(layers + i % kept);
        (one_to_two(bits & Words(kFraction)) - Reals(1.5)).store_unaligned(out + i);
    };
    const auto scale = [&](std::size_t i) {
        std::uint64_t missed = 0;
        for (std::size_t p = 0; p < kLanes; p += kWidth) {
            const Reals z = load(out + i + p) * look_up(widths, layers + i % kept + p);
            z.store_unaligned(out + i + p);
            missed |= xsimd::isnan(z).mask() << p;
        }
        *misses++ = static_cast<std::uint8_t>(missed);
    };
    const std::size_t trailing = n > lag ? n - lag : 0;
    generate(lanes, n - trailing, place);
    generate(lanes, trailing, [&](std::size_t i, Words bits) {
        place(lag + i, bits);
        if (kParts == 1 || i % kLanes == 0) scale(i);
    });
    for (std::size_t i = trailing; i < n; i += kLanes) scale(i);
}

// The proposal of Marsaglia and Tsang (2000), less its mean. With d = shape - 1/3 and
// y = x / sqrt(9 d), the log of the acceptance ratio is 3 d (log(1 + y) - y + y^2/2 - y^3/3). That
// is at least -3 d y^4 / (4 min(1, 1 + y)), which settles most lanes.
inline void gamma_proposals(double shape, const double* normals, const double* uniforms,
                            double* out, std::size_t n, std::uint8_t* misses) {
    const Reals d(shape - 1.0 / 3.0), one(1.0), three(3.0);
    const Reals scale = one / (three * xsimd::sqrt(d));
    for (std::size_t i = 0; i < n; i += kWidth) {
        const Reals y = load(normals + i) * scale, y2 = y * y, u = load(uniforms + i);
        (d * y * (three + three * y + y2) - Reals(1.0 / 3.0)).store_unaligned(out + i);
        auto missed = (one - u) * xsimd::min(one, one + y) <= Reals(0.75) * d * y2 * y2;
        if (shape < kSmallShape && xsimd::any(missed)) {
            const Reals series = y + y2 * (y * Reals(1.0 / 3.0) - Reals(0.5));
            const auto rejected = ordinary_log(u) >= three * d * (ordinary_log(one + y) - series);
            missed = missed & ((y <= -one) | rejected);
        }
        misses[i / kLanes] |= static_cast<std::uint8_t>(missed.mask() << (i % kLanes));
    }
}

}  // namespace
}  // namespace umc
