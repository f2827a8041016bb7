#pragma once

#include <vector>

#include "random/stream.hpp"

namespace umc {

inline constexpr std::size_t kSobolBits = 32;

// Sobol' points in Gray-code order.
class Sobol {
  public:
    // kSobolBits direction numbers for each dimension, the first digit in the lowest bit.
    explicit Sobol(std::vector<std::uint32_t> directions);

    [[nodiscard]] std::size_t dimensions() const { return directions_.size() / kSobolBits; }
    // One coordinate of n points from `first` on, the first digit in the lowest bit.
    void digits(std::size_t dimension, std::uint64_t first, std::uint32_t* out,
                std::size_t n) const;

  private:
    // Points are linear in the bits of their index, so each run of this many is the first, shifted.
    static constexpr std::size_t kRun = 128;

    [[nodiscard]] std::uint32_t point(std::size_t dimension, std::uint64_t index) const;

    std::vector<std::uint32_t> directions_, first_run_;
};

// A stretch of one scrambled copy of the sequence.
struct ScrambledPoints {
    const Sobol* sobol;
    Key scrambling;
    std::uint64_t first;

    // One coordinate, in (0, 1). The digits past the 32nd come from `stream`.
    void uniforms(std::size_t dimension, Stream& stream, double* out, std::size_t n) const;
};

}  // namespace umc
