// The chance that a Brownian bridge from a to b stays within (0, 1). It is exact to rounding, so
// the chances on two halves average to that on the whole. Terms that no lane needs are skipped.
#pragma once

#include "program/math_kernels.hpp"

namespace umc {
namespace {

inline constexpr double kPi = 3.14159265358979323846;

inline Reals chance_of(Reals exponent) {
    const Mask counts = exponent > Reals(kNoChance);
    if (xsimd::none(counts)) return Reals(0.0);
    return xsimd::select(counts, xsimd::exp(xsimd::max(exponent, Reals(kNoChance))), Reals(0.0));
}

// Returns the chance by repeated reflection, which suits a narrow bridge.
inline Reals corridor_by_images(Reals a, Reals b, Reals variance) {
    const Reals scale = Reals(-2.0) / variance, one(1.0);
    Reals sum = one - chance_of(scale * a * b) - chance_of(scale * (one - a) * (one - b));
    if (xsimd::none(scale * (one - xsimd::abs(b - a)) > Reals(kNoChance))) return sum;
    for (const double k : {-2.0, -1.0, 1.0, 2.0}) sum += chance_of(scale * k * (k + b - a));
    for (const double k : {-2.0, 1.0}) sum -= chance_of(scale * (k + a) * (k + b));
    return sum;
}

// Returns the chance by the eigenfunctions of the interval, which suits a wide bridge.
inline Reals corridor_by_modes(Reals a, Reals b, Reals variance) {
    auto [sine_a, cosine_a] = xsimd::sincos(kPi * a);
    auto [sine_b, cosine_b] = xsimd::sincos(kPi * b);
    Reals before_a(0.0), before_b(0.0), sum(0.0);
    for (int n = 1; n <= kModes; ++n) {
        sum += chance_of(-0.5 * kPi * kPi * n * n * variance) * sine_a * sine_b;
        const Reals next_a = 2.0 * cosine_a * sine_a - before_a;
        const Reals next_b = 2.0 * cosine_b * sine_b - before_b;
        before_a = sine_a;
        before_b = sine_b;
        sine_a = next_a;
        sine_b = next_b;
    }
    return sum * xsimd::sqrt(8 * kPi * variance) * xsimd::exp((b - a) * (b - a) / (2.0 * variance));
}

inline Reals corridor(Reals a, Reals b, Reals variance) {
    const Reals zero(0.0), half(0.5), narrow(kNarrow);
    const Mask inside = between(a, 0, 1) & between(b, 0, 1), wide = inside & (variance >= narrow);
    const Mask by_images = inside & ~wide;
    Reals chance = zero;
    if (xsimd::any(by_images)) {
        // The other lanes get a bridge that needs no terms.
        const Reals found =
            corridor_by_images(xsimd::select(by_images, a, half), xsimd::select(by_images, b, half),
                               xsimd::select(by_images, variance, zero));
        chance = xsimd::select(by_images, found, zero);
    }
    if (xsimd::any(wide)) {
        const Reals found =
            corridor_by_modes(xsimd::select(wide, a, half), xsimd::select(wide, b, half),
                              xsimd::select(wide, variance, narrow));
        chance = xsimd::select(wide, found, chance);
    }
    const Reals broken = a + b + variance;
    return xsimd::select(xsimd::isnan(broken), broken, xsimd::select(chance < zero, zero, chance));
}

}  // namespace
}  // namespace umc
