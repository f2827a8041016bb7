// The vector type of the instruction set being compiled. Only kernel sources include this.
// Their functions all have internal linkage and use no standard-library templates: the linker
// could otherwise keep an AVX copy of a shared inline function for the baseline path.
#pragma once

#include <xsimd/xsimd.hpp>

#include "simd/kernels.hpp"

static_assert(XSIMD_VERSION_MAJOR * 100 + XSIMD_VERSION_MINOR >= 1401,
              "xsimd 14.1 or later is needed: 14.0 misdetects AVX");

namespace umc {
namespace {

using Reals = xsimd::batch<double, UMC_ARCH>;
using Words = xsimd::batch<std::uint64_t, UMC_ARCH>;
inline constexpr std::size_t kWidth = Reals::size;
inline constexpr std::size_t kParts = kLanes / kWidth;

// std::isnan is a shared inline function. NOLINTNEXTLINE(misc-redundant-expression)
inline bool is_nan(double x) { return x != x; }

inline Reals load(const double* from) { return Reals::load_unaligned(from); }

}  // namespace
}  // namespace umc
