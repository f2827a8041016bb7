#include "scheme/path_sampler.hpp"

#include <algorithm>

namespace umc {

PathSampler::PathSampler(const PathScheme& scheme, const Cancel& cancel)
    : scheme_(scheme),
      stride_(scheme.stride()),
      scratch_(scheme.registers() * stride_),
      value_(scheme.outputs() * stride_),
      difference_(scheme.outputs() * stride_),
      steps_(scheme, cancel, scratch_.data()) {
    const PathSpec& spec = scheme.spec();
    if (!spec.tilt.shares.empty()) tilted_.emplace(spec.tilt, spec.draws, stride_);
}

void PathSampler::simulate(std::span<const Level> levels, std::size_t count, Stream& stream,
                           const ScrambledPoints* points) {
    const NoiseLayout& layout = scheme_.spec().draws;
    const std::size_t n = padded(count);
    const auto run = [&](Noise& noise) {
        if (!tilted_) {
            simulate(levels, count, noise);
            return;
        }
        double uniforms[kMaxBlock];
        if (points == nullptr) {
            stream.uniforms(uniforms, n);
        } else {
            points->uniforms(0, uniforms, n);
        }
        tilted_->start(noise, uniforms, n);
        simulate(levels, count, *tilted_);
        tilted_->finish(n);
        weighted_ = true;
    };
    if (points == nullptr) {
        PseudoNoise noise(layout, stride_, stream);
        run(noise);
        return;
    }
    QuasiLayout& quasi = quasi_layout(levels, points->scrambling->dimensions());
    QuasiNoise noise(layout, stride_, stream, quasi, *points, bridges_.data(), n);
    run(noise);
}

QuasiLayout& PathSampler::quasi_layout(std::span<const Level> levels, std::size_t dimensions) {
    const PathSpec& spec = scheme_.spec();
    const TermShape shape{scheme_.steps(levels.back()), scheme_.dates(), levels.size() > 1};
    const auto known = std::ranges::find(quasi_layouts_, shape, &QuasiLayout::shape);
    if (known != quasi_layouts_.end()) return *known;
    QuasiLayout& added = quasi_layouts_.emplace_back(spec.draws, spec.importance, shape,
                                                     tilted_ ? 1 : 0, dimensions);
    if (added.storage_rows() > bridge_rows_) {
        bridge_rows_ = added.storage_rows();
        bridges_ = Buffer(bridge_rows_ * stride_);
    }
    return added;
}

void PathSampler::simulate(std::span<const Level> levels, std::size_t count, Noise& noise) {
    n_ = padded(count);
    weighted_ = false;
    steps_.prepare(levels, n_);
    steps_.run(scheme_.steps(levels.back()), noise);
    // A payoff can hide a broken path: np.where(x > 1, 1, 0) is 0 at NaN.
    for (std::size_t i = 0; i < levels.size(); ++i) {
        for (std::size_t row = 0; row < scheme_.spec().watched; ++row) {
            if (!kernels().all_finite(steps_.state(i) + row * stride_, count)) {
                throw NonFinite(levels[i]);
            }
        }
    }
}

const double* PathSampler::value(std::size_t i) {
    steps_.value(i, value_.data());
    if (tilted_ && weighted_) tilted_->weigh(value_.data(), true, n_);
    return value_.data();
}

const double* PathSampler::difference(std::size_t i) {
    steps_.difference(i, difference_.data());
    if (tilted_ && weighted_) tilted_->weigh(difference_.data(), false, n_);
    return difference_.data();
}

}  // namespace umc
