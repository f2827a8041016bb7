#pragma once

#include <array>

#include "scheme/noise.hpp"

namespace umc {

// Quasi-random noise. Sobol' coordinates fix the Brownian motion at a few knots, coarsest
// first. Between knots, pseudo-random steps are conditioned on the next knot one at a time, so
// a path of any length needs the same memory.
class BridgeNoise final : public Noise {
  public:
    static constexpr std::size_t kMaxKnots = 32;
    // Rows of storage that a bridge needs.
    static std::size_t rows(const NoiseLayout& layout, const Sobol& sobol);

    BridgeNoise(const NoiseLayout& layout, std::size_t stride, Stream& stream,
                const ScrambledPoints& points, std::uint64_t steps, std::size_t n, double* storage);

    void next(double* out, std::size_t n, double gamma_shape) override;

  private:
    void quasi_normals(double* out, std::size_t n);
    void split(std::size_t segment, std::size_t n);

    // A stretch between knots: its steps, and the storage row of its remaining increments.
    struct Segment {
        std::uint64_t steps;
        double* increments;
    };

    const NoiseLayout& layout_;
    std::size_t stride_;
    Stream& stream_;
    PseudoNoise pseudo_;
    const ScrambledPoints& points_;
    double* storage_;
    std::array<Segment, kMaxKnots> segments_{};
    std::size_t segment_count_ = 1, current_ = 0, dimension_ = 0;
    bool quasi_extras_ = false;
};

}  // namespace umc
