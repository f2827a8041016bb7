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

// One scrambled copy of the sequence.
class Scrambling {
  public:
    Scrambling(const Sobol& sobol, Key key) : sobol_(&sobol), key_(key) {}

    [[nodiscard]] std::size_t dimensions() const { return sobol_->dimensions(); }
    // One coordinate of n points from `first` on, in (0, 1).
    void uniforms(std::size_t dimension, std::uint64_t first, double* out, std::size_t n);

  private:
    const Sobol* sobol_;
    Key key_;
    std::vector<Counter> seeds_;  // of the dimensions that have been asked for
};

// A stretch of a scrambled sequence.
struct ScrambledPoints {
    Scrambling* scrambling;
    std::uint64_t first;

    void uniforms(std::size_t dimension, double* out, std::size_t n) const {
        scrambling->uniforms(dimension, first, out, n);
    }
};

}  // namespace umc
