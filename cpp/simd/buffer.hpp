#pragma once

#include <cstdint>
#include <cstdlib>
#include <memory>
#include <new>

#include "simd/kernels.hpp"

namespace umc {

constexpr std::size_t padded(std::size_t count) { return (count + kLanes - 1) / kLanes * kLanes; }

// Zeroed doubles that start on a cache line. calloc leaves the pages of a large one untouched
// until they are used, which a few draws of a callback never do.
class Buffer {
  public:
    explicit Buffer(std::size_t size = 0)
        : storage_(static_cast<double*>(std::calloc(size + kLanes, sizeof(double)))) {
        if (!storage_) throw std::bad_alloc();
    }

    double* data() {
        const auto address = reinterpret_cast<std::uintptr_t>(storage_.get());
        return storage_.get() + (kLanes - address / sizeof(double) % kLanes) % kLanes;
    }

  private:
    struct Free {
        void operator()(double* memory) const { std::free(memory); }
    };
    std::unique_ptr<double, Free> storage_;
};

}  // namespace umc
