#pragma once

#include <cstdint>
#include <vector>

#include "simd/kernels.hpp"

namespace umc {

constexpr std::size_t padded(std::size_t count) { return (count + kLanes - 1) / kLanes * kLanes; }

// Zeroed doubles that start on a cache line.
class Buffer {
  public:
    explicit Buffer(std::size_t size = 0) : storage_(size + kLanes) {}

    double* data() {
        const auto address = reinterpret_cast<std::uintptr_t>(storage_.data());
        return storage_.data() + (kLanes - address / sizeof(double) % kLanes) % kLanes;
    }

  private:
    std::vector<double> storage_;
};

}  // namespace umc
