// exp and log by Taylor series, good to about a unit in the last place, with no special cases.
#pragma once

#include "simd/batch.hpp"

namespace umc {
namespace {

// Evaluates a polynomial whose highest power comes first.
template <std::size_t size>
XSIMD_INLINE Reals polynomial(const double (&coefficients)[size], Reals x) {
    static_assert(size % 2 == 0);
    // Odd and even powers apart: two chains of half the length overlap better than one.
    const Reals square = x * x;
    Reals odd(coefficients[0]), even(coefficients[1]);
    for (std::size_t i = 2; i + 2 < size; i += 2) {
        odd = xsimd::fma(odd, square, Reals(coefficients[i]));
        even = xsimd::fma(even, square, Reals(coefficients[i + 1]));
    }
    const Reals rest = xsimd::fma(xsimd::fma(odd, x, even), x, Reals(coefficients[size - 2]));
    return xsimd::fma(rest, x, Reals(coefficients[size - 1]));
}

// log 2 in two parts. The first has so few bits that its product with an exponent is exact.
inline constexpr double kLog2High = 0x1.62e42feep-1, kLog2Low = 0x1.a39ef35793c76p-33;

// Returns exp(x) for |x| <= 708. With x = k log 2 + r, the series in r stops at a term under 2^-57.
XSIMD_INLINE Reals ordinary_exp(Reals x) {
    static constexpr double series[] = {1 / 6227020800.0,
                                        1 / 479001600.0,
                                        1 / 39916800.0,
                                        1 / 3628800.0,
                                        1 / 362880.0,
                                        1 / 40320.0,
                                        1 / 5040.0,
                                        1 / 720.0,
                                        1 / 120.0,
                                        1 / 24.0,
                                        1 / 6.0,
                                        1 / 2.0,
                                        1,
                                        1};
    const Reals rounder(0x1.8p52);  // adding it leaves the nearest integer in the lowest bits
    const Reals shifted = xsimd::fma(x, Reals(1.4426950408889634), rounder), k = shifted - rounder;
    const Reals r = xsimd::fma(k, Reals(-kLog2Low), xsimd::fma(k, Reals(-kLog2High), x));
    return xsimd::bitwise_cast<double>(xsimd::bitwise_cast<std::uint64_t>(polynomial(series, r)) +
                                       (xsimd::bitwise_cast<std::uint64_t>(shifted) << 52));
}

// Returns the log of a positive normal number 2^k (1 + f), with 1 + f within a factor sqrt 2 of 1.
// There log(1 + f) = 2 artanh s for s = f / (2 + f), and 2 s = f - s f.
XSIMD_INLINE Reals ordinary_log(Reals x) {
    static constexpr double series[] = {2 / 21.0, 2 / 19.0, 2 / 17.0, 2 / 15.0, 2 / 13.0,
                                        2 / 11.0, 2 / 9.0,  2 / 7.0,  2 / 5.0,  2 / 3.0};
    constexpr std::uint64_t one = 0x3FF0000000000000, root_half = 0x3FE6A09E667F3BCD;
    constexpr std::uint64_t fraction = (std::uint64_t{1} << 52) - 1, two_to_52 = 0x4330000000000000;
    const Words bits = xsimd::bitwise_cast<std::uint64_t>(x) + Words(one - root_half);
    const Reals k =
        xsimd::bitwise_cast<double>((bits >> 52) | Words(two_to_52)) - Reals(0x1p52 + 1023);
    const Reals f =
        xsimd::bitwise_cast<double>((bits & Words(fraction)) + Words(root_half)) - Reals(1.0);
    const Reals s = f / (Reals(2.0) + f), square = s * s;
    const Reals small =
        xsimd::fma(s, xsimd::fms(square, polynomial(series, square), f), k * Reals(kLog2Low));
    return xsimd::fma(k, Reals(kLog2High), f + small);
}

}  // namespace
}  // namespace umc
