#include "scheme/bridge.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace umc {
namespace {

std::size_t knots(const NoiseLayout& layout, const Sobol& sobol) {
    if (layout.brownian == 0 || layout.brownian > sobol.dimensions() || layout.gamma) {
        throw std::invalid_argument("quasi-random points need a scheme driven by normals");
    }
    return std::min(BridgeNoise::kMaxKnots, sobol.dimensions() / layout.brownian);
}

}  // namespace

std::size_t BridgeNoise::rows(const NoiseLayout& layout, const Sobol& sobol) {
    return knots(layout, sobol) * layout.brownian;
}

BridgeNoise::BridgeNoise(const NoiseLayout& layout, std::size_t stride, Stream& stream,
                         const ScrambledPoints& points, std::uint64_t steps, std::size_t n,
                         double* storage)
    : layout_(layout),
      stride_(stride),
      stream_(stream),
      pseudo_(layout, stride, stream),
      points_(points),
      storage_(storage) {
    segments_[0] = {steps, storage};
    for (std::size_t row = 0; row < layout.brownian; ++row) {
        double* total = storage + row * stride;
        quasi_normals(total, n);
        kernels().combine(total, std::sqrt(static_cast<double>(steps)), total, 0, total, n);
    }
    const auto wanted = std::min<std::uint64_t>(knots(layout, *points.sobol), steps);
    while (segment_count_ < wanted) {
        for (std::size_t i = 0; i < segment_count_ && segment_count_ < wanted; ++i) {
            if (segments_[i].steps > 1) split(i++, n);
        }
    }
    // The other rows get coordinates too, on paths short enough for each step to have its own.
    quasi_extras_ = steps == wanted && steps * layout.rows() <= points.sobol->dimensions();
}

void BridgeNoise::quasi_normals(double* out, std::size_t n) {
    points_.uniforms(dimension_++, stream_, out, n);
    kernels().inverse_normal(out, n);
}

void BridgeNoise::split(std::size_t segment, std::size_t n) {
    Segment whole = segments_[segment];
    const Segment left{whole.steps / 2, storage_ + segment_count_ * layout_.brownian * stride_};
    const double share = static_cast<double>(left.steps) / static_cast<double>(whole.steps);
    const double spread = std::sqrt(static_cast<double>(left.steps) * (1 - share));
    for (std::size_t row = 0; row < layout_.brownian; ++row) {
        double *part = left.increments + row * stride_, *rest = whole.increments + row * stride_;
        quasi_normals(part, n);
        kernels().combine(part, spread, part, share, rest, n);
        kernels().combine(rest, 1, rest, -1, part, n);
    }
    whole.steps -= left.steps;
    for (std::size_t i = segment_count_++; i > segment; --i) segments_[i] = segments_[i - 1];
    segments_[segment] = left;
    segments_[segment + 1] = whole;
}

void BridgeNoise::next(double* out, std::size_t n, double /*gamma_shape*/) {
    Segment& segment = segments_[current_];
    const double share = 1 / static_cast<double>(segment.steps);
    for (std::size_t row = 0; row < layout_.brownian; ++row) {
        double *step = out + row * stride_, *rest = segment.increments + row * stride_;
        if (segment.steps == 1) {
            std::copy_n(rest, n, step);
            continue;
        }
        stream_.normals(step, n);
        kernels().combine(step, std::sqrt(1 - share), step, share, rest, n);
        kernels().combine(rest, 1, rest, -1, step, n);
    }
    if (--segment.steps == 0) ++current_;

    for (std::size_t row = layout_.brownian; row < layout_.rows(); ++row) {
        if (!quasi_extras_) {
            pseudo_.fill(row, out, n);
        } else if (row < layout_.brownian + layout_.normals) {
            quasi_normals(out + row * stride_, n);
        } else {
            points_.uniforms(dimension_++, stream_, out + row * stride_, n);
        }
    }
}

}  // namespace umc
