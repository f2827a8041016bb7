// Vector loops that turn Sobol' digits into normals.
#pragma once

#include "program/math_kernels.hpp"
#include "random/generator_kernels.hpp"
#include "random/quantile.hpp"

namespace umc {
namespace {

// Nested uniform scrambling by hashing, after Laine and Karras (2011), with Vegdahl's constants.
// Each digit is flipped by a function of those before it. Every step is a bijection and the
// added seed is uniform, so each point is exactly uniform whatever the quality of the hash.
inline void scramble(std::uint32_t* digits, const std::uint64_t* seeds, double* out,
                     std::size_t n) {
    using Digits = xsimd::batch<std::uint32_t, UMC_ARCH>;
    const Digits offset(static_cast<std::uint32_t>(seeds[0]));
    const Digits factor(static_cast<std::uint32_t>(seeds[0] >> 32) | 1U);
    const auto swap = [](Digits x, std::int32_t bits, std::uint32_t low) {
        return ((x >> bits) & Digits(low)) | ((x << bits) & Digits(~low));
    };
    for (std::size_t i = 0; i < n; i += Digits::size) {
        Digits x = Digits::load_unaligned(digits + i);
        x ^= x * Digits(0x3D20ADEAU);
        x = (x + offset) * factor;
        x ^= x * Digits(0x05526C56U);
        x ^= x * Digits(0x53A22864U);
        x = swap(swap(swap(swap(x, 1, 0x55555555U), 2, 0x33333333U), 4, 0x0F0F0F0FU), 8,
                 0x00FF00FFU);
        ((x >> 16) | (x << 16)).store_unaligned(digits + i);
    }
    // The digits past the 32nd are a hash of those before, plus another uniform seed.
    alignas(64) std::uint64_t words[kMaxBlock];
    const auto low_offset = static_cast<std::uint32_t>(seeds[1]);
    for (std::size_t i = 0; i < n; ++i) {
        words[i] = (std::uint64_t{digits[i]} << 32) | (digits[i] * 0x9E3779B9U + low_offset);
    }
    for (std::size_t i = 0; i < n; i += kWidth) {
        open_unit(Words::load_aligned(words + i)).store_unaligned(out + i);
    }
}

// Wichura (1988), algorithm AS 241: numerator and denominator, highest power first.
inline constexpr double kNearTail[2][8] = {
    {7.74545014278341407640e-4, 2.27238449892691845833e-2, 2.41780725177450611770e-1,
     1.27045825245236838258e+0, 3.64784832476320460504e+0, 5.76949722146069140550e+0,
     4.63033784615654529590e+0, 1.42343711074968357734e+0},
    {1.05075007164441684324e-9, 5.47593808499534494600e-4, 1.51986665636164571966e-2,
     1.48103976427480074590e-1, 6.89767334985100004550e-1, 1.67638483018380384940e+0,
     2.05319162663775882187e+0, 1.0}};
inline constexpr double kFarTail[2][8] = {
    {2.01033439929228813265e-7, 2.71155556874348757815e-5, 1.24266094738807843860e-3,
     2.65321895265761230930e-2, 2.96560571828504891230e-1, 1.78482653991729133580e+0,
     5.46378491116411436990e+0, 6.65790464350110377720e+0},
    {2.04426310338993978564e-15, 1.42151175831644588870e-7, 1.84631831751005468180e-5,
     7.86869131145613259100e-4, 1.48753612908506148525e-2, 1.36929880922735805310e-1,
     5.99832206555887937690e-1, 1.0}};

inline Reals rational(const double (&coefficients)[2][8], Reals x) {
    return polynomial(coefficients[0], x) / polynomial(coefficients[1], x);
}

inline Reals normal_tail_quantile(Reals u) {
    const Reals r = xsimd::sqrt(-logarithm(xsimd::min(u, Reals(1.0) - u)));
    const Reals z = xsimd::select(r > Reals(5.0), rational(kFarTail, r - Reals(5.0)),
                                  rational(kNearTail, r - Reals(1.6)));
    return xsimd::copysign(xsimd::select(xsimd::isinf(r), r, z), u - Reals(0.5));
}

// Sets two vectors to two neighbouring coefficients of each lane's own cell. Loading halves of a
// vector is far quicker than shuffling across them, and than any processor's gather.
XSIMD_INLINE void neighbours(const double* table, const std::uint64_t* cells, Reals& low,
                             Reals& high) {
#if defined(__AVX2__)
    const auto two = [&](std::size_t lane) {
        return _mm256_loadu2_m128d(table + cells[lane + 2], table + cells[lane]);
    };
#endif
#if defined(__AVX512F__)
    const __m512d even = _mm512_insertf64x4(_mm512_castpd256_pd512(two(0)), two(4), 1);
    const __m512d odd = _mm512_insertf64x4(_mm512_castpd256_pd512(two(1)), two(5), 1);
    low = _mm512_unpacklo_pd(even, odd), high = _mm512_unpackhi_pd(even, odd);
#elif defined(__AVX2__)
    low = _mm256_unpacklo_pd(two(0), two(1)), high = _mm256_unpackhi_pd(two(0), two(1));
#else
    static_assert(kWidth == 2);
    const Reals even = load(table + cells[0]), odd = load(table + cells[1]);
    low = xsimd::zip_lo(even, odd), high = xsimd::zip_hi(even, odd);
#endif
}

// Returns the polynomial of each lane's own cell.
XSIMD_INLINE Reals by_cell(const double* table, const std::uint64_t* cells, Reals x) {
    Reals even, odd, low, high;
    neighbours(table + kQuantileTerms - 2, cells, even, odd);
    const Reals square = x * x;
    for (std::size_t k = kQuantileTerms - 2; k > 0; k -= 2) {
        neighbours(table + k - 2, cells, low, high);
        even = xsimd::fma(even, square, low), odd = xsimd::fma(odd, square, high);
    }
    return xsimd::fma(odd, x, even);
}

// Takes normal quantiles in two passes, since one would be a longer chain than a processor can
// overlap with the next.
inline void inverse_normal(double* values, std::size_t n) {
    alignas(64) std::uint64_t cells[kMaxBlock];
    alignas(64) double x[kMaxBlock];
    const Reals one(1.0), least(0.5 / (1U << kQuantileOctaves));
    for (std::size_t i = 0; i < n; i += kWidth) {
        const Reals u = load(values + i), nearer = xsimd::min(u, one - u);
        const Reals v = xsimd::select(nearer >= least, nearer, least);
        const Words start =
            xsimd::bitwise_cast<std::uint64_t>(v) & Words(~(2 * kQuantileCentre - 1));
        static_assert(kQuantileTerms == 1U << 3U);
        ((Words(kQuantileHalf) - start) >> (kQuantileShift - 3)).store_aligned(cells + i);
        (v - xsimd::bitwise_cast<double>(start | Words(kQuantileCentre))).store_aligned(x + i);
    }
    const double* table = quantile_table();
    for (std::size_t i = 0; i < n; i += kWidth) {
        const Reals u = load(values + i), offset = u - Reals(0.5);
        Reals z = offset * by_cell(table, cells + i, load(x + i));
        if (const Mask within = xsimd::min(u, one - u) >= least; !xsimd::all(within)) [[unlikely]] {
            z = xsimd::select(within, z, normal_tail_quantile(u));
        }
        z.store_unaligned(values + i);
    }
}

inline void split(double* part, double spread, double share, double* rest, std::size_t n) {
    for (std::size_t i = 0; i < n; i += kWidth) {
        const Reals whole = load(rest + i);
        const Reals taken = xsimd::fma(Reals(spread), load(part + i), Reals(share) * whole);
        taken.store_unaligned(part + i);
        (whole - taken).store_unaligned(rest + i);
    }
}

}  // namespace
}  // namespace umc
