#include "scheme/path_sampler.hpp"

#include <algorithm>
#include <cmath>
#include <cstdio>

namespace umc {
namespace {

std::string with_figure(std::string message, double value) {
    char figure[32];
    (void)std::snprintf(figure, sizeof figure, "%g", value);
    const std::size_t place = message.find("{}");
    return place == std::string::npos ? message : message.replace(place, 2, figure);
}

}  // namespace

PathSampler::PathSampler(const PathScheme& scheme, const Cancel& cancel)
    : scheme_(scheme),
      stride_(scheme.stride()),
      scratch_(scheme.registers() * stride_),
      value_(scheme.outputs() * stride_),
      difference_(scheme.outputs() * stride_),
      steps_(scheme, cancel, scratch_.data()) {
    const PathSpec& spec = scheme.spec();
    if (!spec.tilt.shares.empty()) tilted_.emplace(spec.tilt, spec.draws, stride_);
    if (spec.jumps.usual > 0 && !spec.guide.initial.empty()) {
        thinning_.emplace(scheme, cancel, scratch_.data());
    } else if (spec.jumps.usual > 0) {
        jumps_.emplace(scheme, cancel, scratch_.data());
    }
    if (!spec.unsettled[0].empty()) settling_.emplace(scheme);
}

void PathSampler::simulate(std::span<const Level> levels, std::size_t count, Stream& stream,
                           const ScrambledPoints* points) {
    const NoiseLayout& layout = scheme_.spec().draws;
    n_ = padded(count);
    weighted_ = true;
    may_settle_ = settling_ ? count : 0;
    steps_.prepare(levels, n_);
    const auto run_on = [&](Noise& noise, const QuasiLayout* quasi) {
        if (jumps_) jumps_->arrivals.draw(count, stream, quasi, points);
        if (thinning_) thinning_->start(n_, stream, quasi, points);
        run_tilted(levels, noise, stream, points);
    };
    if (points == nullptr) {
        PseudoNoise noise(layout, stride_, stream);
        run_on(noise, nullptr);
    } else {
        QuasiLayout& quasi = quasi_layout(levels, points->scrambling->dimensions());
        QuasiNoise noise(layout, stride_, stream, quasi, *points, bridges_.data(), n_);
        run_on(noise, &quasi);
    }
    check(levels, count);
}

void PathSampler::simulate(Level level, std::size_t count, Stream& stream, Lines& lines) {
    n_ = padded(count);
    weighted_ = true;
    may_settle_ = 0;
    steps_.prepare({&level, 1}, n_);
    if (jumps_) jumps_->arrivals.draw(count, stream, nullptr, nullptr, lines.sizes());
    if (thinning_) thinning_->start(n_, stream, nullptr, nullptr);
    PseudoNoise noise(scheme_.spec().draws, stride_, stream);
    lines.start(noise);
    run_tilted({&level, 1}, lines, stream, nullptr);
}

bool PathSampler::is_sound(std::size_t lane) {
    for (std::size_t row = 0; row < scheme_.spec().watched; ++row) {
        if (!std::isfinite(steps_.state(0)[row * stride_ + lane])) return false;
    }
    return true;
}

// With the scheme's change of drift, if it has one.
void PathSampler::run_tilted(std::span<const Level> levels, Noise& noise, Stream& stream,
                             const ScrambledPoints* points) {
    if (!tilted_) {
        run(levels, noise, stream);
        return;
    }
    double uniforms[kMaxBlock];
    if (points == nullptr) {
        stream.uniforms(uniforms, n_);
    } else {
        points->uniforms(0, uniforms, n_);
    }
    tilted_->start(noise, uniforms, n_);
    run(levels, *tilted_, stream);
    tilted_->finish(n_);
}

void PathSampler::run(std::span<const Level> levels, Noise& noise, Stream& stream) {
    if (thinning_) {
        thinning_->prepare(levels);
        for (const Interval& interval : scheme_.intervals(0)) {
            thinning_->cross(interval, steps_, noise, stream);
            if (is_settled()) break;
        }
        return;
    }
    if (settling_ && may_settle_ > 0 && !jumps_) {
        settling_->run(steps_, may_settle_, noise);
        return;
    }
    if (!jumps_) {
        steps_.run(scheme_.steps(levels.back()), noise);
        return;
    }
    jumps_->detour.prepare(levels);
    const std::span<const Interval> intervals = scheme_.intervals(0);
    // Jumps belong to lanes, so these paths stay where they are and stop together.
    bool settled = false;
    for (std::size_t i = 0; i < intervals.size(); ++i) {
        const std::span<const Jumper> jumpers = jumps_->arrivals.take(i);
        if (settled) continue;
        jumps_->detour.cross(intervals[i], jumpers, steps_, noise, stream);
        settled = is_settled();
    }
}

bool PathSampler::is_settled() {
    if (may_settle_ == 0) return false;
    bool unsettled[kMaxBlock];
    steps_.find_unsettled(unsettled);
    return std::find(unsettled, unsettled + may_settle_, true) == unsettled + may_settle_;
}

QuasiLayout& PathSampler::quasi_layout(std::span<const Level> levels, std::size_t dimensions) {
    const PathSpec& spec = scheme_.spec();
    const TermShape shape{scheme_.steps(levels.back()), scheme_.dates(), levels.size() > 1};
    const auto known = std::ranges::find(quasi_layouts_, shape, &QuasiLayout::shape);
    if (known != quasi_layouts_.end()) return *known;
    QuasiLayout& added = quasi_layouts_.emplace_back(spec.draws, spec.importance, spec.jumps.worths,
                                                     shape, tilted_ ? 1 : 0, dimensions);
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
    check(levels, count);
}

// A payoff can hide a broken path: np.where(x > 1, 1, 0) is 0 at NaN.
void PathSampler::check(std::span<const Level> levels, std::size_t count) {
    for (std::size_t i = 0; i < levels.size(); ++i) {
        for (const auto& [row, message] : scheme_.spec().faults) {
            for (const double value : std::span(steps_.state(i) + row * stride_, count)) {
                if (value != 0 && !std::isnan(value)) throw NonFinite(with_figure(message, value));
            }
        }
        for (std::size_t row = 0; row < scheme_.spec().watched; ++row) {
            if (!kernels().all_finite(steps_.state(i) + row * stride_, count)) {
                throw NonFinite(levels[i]);
            }
        }
    }
}

const double* PathSampler::weighted(double* rows, bool centred) {
    if (!weighted_) return rows;
    const PathSpec& spec = scheme_.spec();
    if (jumps_) weigh(rows, stride_, jumps_->arrivals.weights(), spec.jumps.centres, centred, n_);
    if (tilted_) weigh(rows, stride_, tilted_->weights(), spec.tilt.centres, centred, n_);
    return rows;
}

const double* PathSampler::value(std::size_t i) {
    steps_.value(i, value_.data());
    return weighted(value_.data(), true);
}

const double* PathSampler::difference(std::size_t i) {
    steps_.difference(i, difference_.data());
    return weighted(difference_.data(), false);
}

}  // namespace umc
