// The random inputs of a block of paths, one time step after another.
#pragma once

#include "random/sobol.hpp"
#include "simd/buffer.hpp"

namespace umc {

// The rows that one step draws, in this order. Brownian increments have unit variance.
struct NoiseLayout {
    std::size_t brownian = 0, normals = 0, uniforms = 0;
    bool gamma = false;  // a last row of centred gamma variates

    [[nodiscard]] std::size_t rows() const {
        return brownian + normals + uniforms + (gamma ? 1 : 0);
    }
};

class Noise {
  public:
    virtual ~Noise() = default;
    // Fills the first n entries of each row for the next step.
    virtual void next(double* out, std::size_t n, double gamma_shape) = 0;
};

class PseudoNoise final : public Noise {
  public:
    PseudoNoise(const NoiseLayout& layout, std::size_t stride, Stream& stream)
        : layout_(layout), stride_(stride), stream_(stream) {}

    void next(double* out, std::size_t n, double gamma_shape) override {
        const std::size_t plain = layout_.brownian + layout_.normals + layout_.uniforms;
        for (std::size_t row = 0; row < plain; ++row) fill(row, out, n);
        if (layout_.gamma) stream_.centred_gammas(gamma_shape, out + plain * stride_, n);
    }

    // A row of normals or uniforms.
    void fill(std::size_t row, double* out, std::size_t n) {
        out += row * stride_;
        if (row < layout_.brownian + layout_.normals) {
            stream_.normals(out, n);
        } else {
            stream_.uniforms(out, n);
        }
    }

  private:
    const NoiseLayout& layout_;
    std::size_t stride_;
    Stream& stream_;
};

}  // namespace umc
