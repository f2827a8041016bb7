// The random inputs of a block of paths, one time step after another.
#pragma once

#include "random/stream.hpp"

namespace umc {

// The rows that one step draws, in this order. Normals have unit variance.
struct NoiseLayout {
    std::size_t brownian = 0;
    std::size_t dated = 0;  // normals that only a step which ends on a date draws
    std::size_t normals = 0, uniforms = 0;
    bool gamma = false;  // a last row of centred gamma variates

    [[nodiscard]] std::size_t gaussian() const { return brownian + dated + normals; }
    [[nodiscard]] std::size_t rows() const { return gaussian() + uniforms + (gamma ? 1 : 0); }
    [[nodiscard]] bool is_dated(std::size_t row) const {
        return row >= brownian && row < brownian + dated;
    }
};

// A step of the finest level of a draw.
struct Step {
    double start, length;
    bool ends_on_date;
    double gamma_shape;
};

class Noise {
  public:
    virtual ~Noise() = default;
    // Fills the first n entries of each row for the next step.
    virtual void next(const Step& step, double* out, std::size_t n) = 0;
    // Whether it does not matter which lane of a block gets which numbers.
    [[nodiscard]] virtual bool is_exchangeable() const { return false; }
};

// Makes a step's rows from `Source::normals(row, ...)` and `Source::uniforms(row, ...)`. A gamma
// variate's first proposal is such a normal.
template <class Source>
class RowNoise : public Noise {
  public:
    void next(const Step& step, double* out, std::size_t n) final {
        auto& source = static_cast<Source&>(*this);
        std::size_t row = 0;
        for (; row < layout_.gaussian(); ++row, out += stride_) {
            if (step.ends_on_date || !layout_.is_dated(row)) source.normals(row, out, n);
        }
        for (; row < layout_.gaussian() + layout_.uniforms; ++row, out += stride_) {
            source.uniforms(row, out, n);
        }
        if (!layout_.gamma) return;
        source.normals(row, out, n);
        stream_.centred_gammas(step.gamma_shape, out, n);
    }

  private:
    friend Source;
    RowNoise(const NoiseLayout& layout, std::size_t stride, Stream& stream)
        : layout_(layout), stride_(stride), stream_(stream) {}

    const NoiseLayout& layout_;
    std::size_t stride_;
    Stream& stream_;
};

class PseudoNoise final : public RowNoise<PseudoNoise> {
  public:
    PseudoNoise(const NoiseLayout& layout, std::size_t stride, Stream& stream)
        : RowNoise(layout, stride, stream) {}

    [[nodiscard]] bool is_exchangeable() const override { return true; }
    void normals(std::size_t /*row*/, double* out, std::size_t n) { stream_.normals(out, n); }
    void uniforms(std::size_t /*row*/, double* out, std::size_t n) { stream_.uniforms(out, n); }
};

}  // namespace umc
