// Elementary functions over all doubles. xsimd's are used where they are accurate, and the C
// library's for the lanes beyond that. exp and log, which most steps need, have a short cut for
// ordinary arguments.
#pragma once

#include <cfloat>
#include <cmath>

#include "program/series_kernels.hpp"

namespace umc {
namespace {

using Mask = Reals::batch_bool_type;

// Replaces the chosen lanes of `result` by the scalar function's values.
template <class Function>
inline Reals by_lane(Reals result, Mask chosen, Function function, Reals a, Reals b) {
    if (xsimd::none(chosen)) [[likely]]
        return result;
    double first[kWidth], second[kWidth], values[kWidth];
    a.store_unaligned(first);
    b.store_unaligned(second);
    result.store_unaligned(values);
    const auto lanes = chosen.mask();
    for (std::size_t i = 0; i < kWidth; ++i) {
        if (((lanes >> i) & 1U) != 0) values[i] = function(first[i], second[i]);
    }
    return load(values);
}

template <class Function>
inline Reals by_lane(Reals result, Mask chosen, Function function, Reals a) {
    return by_lane(result, chosen, [function](double x, double) { return function(x); }, a, a);
}

inline Mask between(Reals a, double low, double high) {
    return (a > Reals(low)) & (a < Reals(high));
}

// xsimd's overflows early, and has no subnormal results.
inline Mask at_the_edge_of_exp(Reals a) { return between(xsimd::abs(a), 708, 746); }

inline Reals any_exp(Reals a) {
    return by_lane(xsimd::exp(a), at_the_edge_of_exp(a), [](double x) { return std::exp(x); }, a);
}

XSIMD_INLINE Reals exponential(Reals a) {
    const Mask ordinary = xsimd::abs(a) <= Reals(708.0);
    const Reals usual = ordinary_exp(a);
    if (xsimd::all(ordinary)) [[likely]]
        return usual;
    return xsimd::select(ordinary, usual, any_exp(a));
}

inline Reals exponential_less_one(Reals a) {
    return by_lane(
        xsimd::expm1(a), at_the_edge_of_exp(a), [](double x) { return std::expm1(x); }, a);
}

inline Reals any_log(Reals a) {
    return by_lane(xsimd::log(a), between(a, 0, DBL_MIN), [](double x) { return std::log(x); }, a);
}

XSIMD_INLINE Reals logarithm(Reals a) {
    const Mask ordinary = (a >= Reals(DBL_MIN)) & (a <= Reals(DBL_MAX));
    const Reals usual = ordinary_log(a);
    if (xsimd::all(ordinary)) [[likely]]
        return usual;
    return xsimd::select(ordinary, usual, any_log(a));
}

inline Reals cube_root(Reals a) {
    return by_lane(
        xsimd::cbrt(a), between(xsimd::abs(a), 0, DBL_MIN), [](double x) { return std::cbrt(x); },
        a);
}

// Beyond this, erf is 1 and erfc is 0 in double precision. xsimd's overflow much further out.
inline constexpr double kEndOfErf = 28;

inline Reals within_erf(Reals a) {
    const Reals limit(kEndOfErf);
    return xsimd::select(xsimd::abs(a) > limit, xsimd::copysign(limit, a), a);
}

// xsimd's erfc loses digits beyond this, where the asymptotic series is exact to 1e-13.
inline constexpr double kTailOfErf = 7;

// erfc(x) exp(x^2) for x in that tail.
inline Reals scaled_tail(Reals x) {
    const Reals one(1.0), inverse = one / x, step = Reals(-0.5) * inverse * inverse;
    Reals series = one;
    for (int odd = 25; odd > 0; odd -= 2) series = xsimd::fma(Reals(odd) * step, series, one);
    return series * inverse * Reals(0.56418958354775628695);
}

inline Reals erf_complement(Reals a) {
    const Reals x = within_erf(a);
    const Mask far = x > Reals(kTailOfErf);
    if (xsimd::none(far)) return xsimd::erfc(x);
    const Reals tail = exponential(-x * x) * scaled_tail(x);
    return xsimd::all(far)
               ? tail
               : xsimd::select(far, tail, xsimd::erfc(xsimd::select(far, Reals(0.0), x)));
}

inline constexpr double kRootHalf = 0.70710678118654752440;

inline Reals normal_cdf(Reals a) { return Reals(0.5) * erf_complement(a * Reals(-kRootHalf)); }

inline Reals log_normal_cdf(Reals a) {
    const Reals x = a * Reals(-kRootHalf), tail = normal_cdf(-xsimd::abs(a));
    const Mask far = x > Reals(kTailOfErf);
    const Reals left = logarithm(xsimd::select(far, Reals(0.5) * scaled_tail(x), tail));
    return xsimd::select(a > Reals(0.0), xsimd::log1p(-tail),
                         xsimd::select(far, left - x * x, left));
}

// Whole exponents, infinite ones too, have exact results and signs that exp(b log|a|) has not.
inline Reals power(Reals a, Reals b) {
    const Reals magnitude = exponential(b * logarithm(xsimd::abs(a)));
    const Reals result = xsimd::select(between(a, -HUGE_VAL, 0), Reals(double{NAN}), magnitude);
    return by_lane(
        result, (xsimd::floor(b) == b) | xsimd::isnan(b),
        [](double x, double y) { return std::pow(x, y); }, a, b);
}

inline Reals log_add_exp(Reals a, Reals b) {
    // Equal infinities have no difference.
    const Reals gap = xsimd::select(a == b, Reals(0.0), xsimd::abs(a - b));
    return xsimd::select(a < b, b, a) + xsimd::log1p(exponential(-gap));
}

// Whether its square, or its quotient with another such number, could leave the normal range.
inline Mask extreme(Reals a) { return ~between(xsimd::abs(a), 1e-150, 1e150); }

inline Reals hypotenuse(Reals a, Reals b) {
    const Reals result = xsimd::sqrt(a * a + b * b);
    return by_lane(
        result, extreme(result), [](double x, double y) { return std::hypot(x, y); }, a, b);
}

inline Reals angle(Reals a, Reals b) {
    const Reals half_turn = xsimd::copysign(Reals(3.14159265358979323846), a);
    const Reals result = xsimd::atan(a / b) + xsimd::select(b < Reals(0.0), half_turn, Reals(0.0));
    return by_lane(
        result, extreme(a) | extreme(b), [](double y, double x) { return std::atan2(y, x); }, a, b);
}

// Python's a % b, which is exact and has the sign of b.
inline double modulo(double a, double b) {
    const double rest = std::fmod(a, b);
    if (rest == 0) return std::copysign(0.0, b);
    return (rest < 0) == (b < 0) ? rest : rest + b;
}

// Python's a // b, which goes with that: 1 // 0.1 is 9, though 1 / 0.1 rounds to 10.
inline double floored_quotient(double a, double b) {
    if (b == 0) return a / b;
    const double rest = std::fmod(a, b);
    const double quotient = (a - rest) / b - (rest != 0 && (rest < 0) != (b < 0) ? 1 : 0);
    if (quotient == 0) return std::copysign(0.0, a / b);
    const double below = std::floor(quotient);
    return quotient - below > 0.5 ? below + 1 : below;
}

}  // namespace
}  // namespace umc
