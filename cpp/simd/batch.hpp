// The vector type of the instruction set being compiled. Only kernel sources include this.
// Their functions all have internal linkage and use no standard-library templates: the linker
// could otherwise keep an AVX copy of a shared inline function for the baseline path.
#pragma once

#include <xsimd/xsimd.hpp>

#include "simd/kernels.hpp"

namespace umc {
namespace {

using Reals = xsimd::batch<double, UMC_ARCH>;
using Words = xsimd::batch<std::uint64_t, UMC_ARCH>;
inline constexpr std::size_t kWidth = Reals::size;
inline constexpr std::size_t kParts = kLanes / kWidth;

inline Reals load(const double* from) { return Reals::load_unaligned(from); }

}  // namespace
}  // namespace umc
