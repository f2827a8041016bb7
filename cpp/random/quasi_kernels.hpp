// Vector loops that turn Sobol' digits into normals.
#pragma once

#include "program/math_kernels.hpp"
#include "random/generator_kernels.hpp"

namespace umc {
namespace {

// Nested uniform scrambling by hashing, after Laine and Karras (2011), with Vegdahl's constants.
// Each digit is flipped by a function of those before it. Every step is a bijection and the
// added seed is uniform, so each point is exactly uniform whatever the quality of the hash.
inline void scramble(const std::uint32_t* reversed_digits, std::uint64_t seed,
                     const std::uint64_t* low_bits, double* out, std::size_t n) {
    const auto offset = static_cast<std::uint32_t>(seed);
    const auto factor = static_cast<std::uint32_t>(seed >> 32) | 1U;
    alignas(64) std::uint64_t words[kMaxBlock];
    for (std::size_t i = 0; i < n; ++i) {
        std::uint32_t x = reversed_digits[i];
        x ^= x * 0x3D20ADEAU;
        x = (x + offset) * factor;
        x ^= x * 0x05526C56U;
        x ^= x * 0x53A22864U;
        x = ((x >> 1) & 0x55555555U) | ((x & 0x55555555U) << 1);
        x = ((x >> 2) & 0x33333333U) | ((x & 0x33333333U) << 2);
        x = ((x >> 4) & 0x0F0F0F0FU) | ((x & 0x0F0F0F0FU) << 4);
        x = (x >> 24) | ((x >> 8) & 0xFF00U) | ((x & 0xFF00U) << 8) | (x << 24);
        words[i] = (std::uint64_t{x} << 32) | (low_bits[i] >> 32);
    }
    for (std::size_t i = 0; i < n; i += kWidth) {
        open_unit(Words::load_aligned(words + i)).store_unaligned(out + i);
    }
}

// Wichura (1988), algorithm AS 241: numerator and denominator, highest power first.
inline constexpr double kCentre[2][8] = {
    {2.5090809287301226727e+3, 3.3430575583588128105e+4, 6.7265770927008700853e+4,
     4.5921953931549871457e+4, 1.3731693765509461125e+4, 1.9715909503065514427e+3,
     1.3314166789178437745e+2, 3.3871328727963666080e+0},
    {5.2264952788528545610e+3, 2.8729085735721942674e+4, 3.9307895800092710610e+4,
     2.1213794301586595867e+4, 5.3941960214247511077e+3, 6.8718700749205790830e+2,
     4.2313330701600911252e+1, 1.0}};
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
    Reals top(coefficients[0][0]), bottom(coefficients[1][0]);
    for (std::size_t i = 1; i < 8; ++i) {
        top = xsimd::fma(top, x, Reals(coefficients[0][i]));
        bottom = xsimd::fma(bottom, x, Reals(coefficients[1][i]));
    }
    return top / bottom;
}

// The tails need a logarithm, so their 15% of the values are packed together first.
inline void inverse_normal(double* values, std::size_t n) {
    alignas(64) double tail[kMaxBlock + kLanes];
    std::uint32_t position[kMaxBlock];
    std::size_t tails = 0;
    for (std::size_t i = 0; i < n; ++i) {
        const double q = values[i] - 0.5;
        tail[tails] = values[i];
        position[tails] = static_cast<std::uint32_t>(i);
        tails += q * q > 0.180625 ? 1 : 0;
    }
    for (std::size_t i = 0; i < n; i += kWidth) {
        const Reals q = load(values + i) - Reals(0.5);
        (q * rational(kCentre, Reals(0.180625) - q * q)).store_unaligned(values + i);
    }
    Reals(0.5).store_unaligned(tail + tails);
    for (std::size_t i = 0; i < tails; i += kWidth) {
        const Reals u = load(tail + i);
        const Reals r = xsimd::sqrt(-logarithm(xsimd::min(u, Reals(1.0) - u)));
        Reals z = rational(kNearTail, r - Reals(1.6));
        if (const auto far = r > Reals(5.0); xsimd::any(far)) {
            z = xsimd::select(far, rational(kFarTail, r - Reals(5.0)), z);
            z = xsimd::select(xsimd::isinf(r), r, z);
        }
        xsimd::select(u < Reals(0.5), -z, z).store_aligned(tail + i);
    }
    for (std::size_t i = 0; i < tails; ++i) values[position[i]] = tail[i];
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
