// Quasi-random noise: which of a path's draws get Sobol' coordinates, and in what order.
#pragma once

#include <optional>
#include <span>

#include "scheme/bridge.hpp"
#include "scheme/noise.hpp"
#include "simd/buffer.hpp"

namespace umc {

// What the draws of one term have in common.
struct TermShape {
    std::uint64_t steps, dates;
    bool is_difference;
    bool operator==(const TermShape&) const = default;
};

// Each row of normals is a bridge over time. A difference of two levels turns on what the coarser
// one does not see, the gap between the two normals of a pair of steps, and mostly on the sum of
// those gaps. So there the pairs' sums and their gaps have a bridge each.
class QuasiLayout {
  public:
    // `importance` has the share of the variance that each Brownian row is expected to carry.
    // `jumps` has that of each of the jumps' numbers, on the same scale.
    // The coordinates from `first` to `end` are given out.
    QuasiLayout(const NoiseLayout& layout, std::span<const double> importance,
                std::span<const double> jumps, TermShape shape, std::size_t first, std::size_t end);

    [[nodiscard]] const TermShape& shape() const { return shape_; }
    [[nodiscard]] std::size_t storage_rows() const;
    // The coordinate of one of the jumps' numbers, if it has one.
    [[nodiscard]] std::optional<std::size_t> of_jumps(std::size_t number) const {
        return number < of_jumps_.size() ? of_jumps_[number] : std::nullopt;
    }

  private:
    friend class QuasiNoise;

    struct Row {
        Bridge sums, gaps;
        bool paired;
        std::uint64_t drawn = 0;
        double* waiting = nullptr;  // the second normal of a pair
    };

    TermShape shape_;
    std::vector<Row> rows_;
    std::vector<std::optional<std::size_t>> of_jumps_;
    // Uniforms have these coordinates, on paths short enough for each step to have its own.
    std::size_t first_uniform_, end_uniform_;
};

class QuasiNoise final : public RowNoise<QuasiNoise> {
  public:
    QuasiNoise(const NoiseLayout& layout, std::size_t stride, Stream& stream, QuasiLayout& quasi,
               const ScrambledPoints& points, double* storage, std::size_t n);

    void normals(std::size_t row, double* out, std::size_t n);
    void uniforms(std::size_t row, double* out, std::size_t n);

  private:
    QuasiLayout& quasi_;
    const ScrambledPoints& points_;
    std::size_t dimension_;
};

}  // namespace umc
