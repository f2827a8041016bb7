#pragma once

#include <vector>

#include "simd/kernels.hpp"

namespace umc {

// The tables that this processor can run, best first.
std::vector<const Kernels*> available_kernels();

}  // namespace umc
