#include "scheme/path_sampler.hpp"

#include <algorithm>
#include <cmath>
#include <cstdio>

namespace umc {
namespace {

constexpr std::array<Level, 1> kLevelZero{0};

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

// Runs the paths with the scheme's change of drift, if it has one.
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
    if (jumps_ || thinning_) {
        jumps_ ? jumps_->detour.prepare(levels) : thinning_->prepare(levels);
        interval_ = 0;
        run_jumping(scheme_.intervals(0).size(), noise, stream);
    } else if (settling_ && may_settle_ > 0) {
        settling_->run(steps_, may_settle_, noise);
    } else {
        steps_.run(scheme_.steps(levels.back()), noise);
    }
}

// Jumps belong to lanes, so these paths stay where they are and stop together.
void PathSampler::run_jumping(std::size_t end, Noise& noise, Stream& stream) {
    for (bool settled = false; interval_ < end; ++interval_) {
        const auto jumpers = jumps_ ? jumps_->arrivals.take(interval_) : std::span<const Jumper>();
        if (settled) continue;
        const Interval& interval = scheme_.intervals(0)[interval_];
        jumps_ ? jumps_->detour.cross(interval, jumpers, steps_, noise, stream)
               : thinning_->cross(interval, steps_, noise, stream);
        settled = is_settled();
    }
}

void PathSampler::begin(std::size_t count, std::size_t interval, Stream& stream) {
    count_ = count, n_ = padded(count), may_settle_ = 0, weighted_ = false;
    steps_.prepare(kLevelZero, n_);
    steps_.skip(interval);
    if (thinning_) {
        thinning_->prepare(kLevelZero);
        thinning_->start(n_, stream, nullptr, nullptr);
    } else if (jumps_) {
        jumps_->detour.prepare(kLevelZero);
        jumps_->arrivals.draw(count, stream, nullptr, nullptr);
        for (std::size_t i = 0; i < interval; ++i) jumps_->arrivals.take(i);
    }
    interval_ = interval;
}

void PathSampler::advance(std::size_t interval, Stream& stream) {
    PseudoNoise noise(scheme_.spec().draws, stride_, stream);
    if (jumps_ || thinning_) {
        run_jumping(interval, noise, stream);
    } else {
        steps_.run(interval - interval_, noise);
        interval_ = interval;
    }
}

void PathSampler::finish(Stream& stream) {
    const std::size_t end = scheme_.intervals(0).size();
    may_settle_ = settling_ ? count_ : 0;
    if (settling_ && !jumps_ && !thinning_ && interval_ < end) {
        PseudoNoise noise(scheme_.spec().draws, stride_, stream);
        settling_->run(steps_, count_, noise);
    } else {
        advance(end, stream);
    }
    check(kLevelZero, count_);
}

std::vector<double*> PathSampler::carried() {
    const std::span<double* const> own = steps_.carried();
    std::vector<double*> rows = thinning_ ? thinning_->variables() : std::vector<double*>();
    rows.insert(rows.begin(), own.begin(), own.end());
    return rows;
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
    QuasiLayout& added = quasi_layouts_.emplace_back(
        spec.draws, spec.importance, spec.jumps.importances, shape, tilted_ ? 1 : 0, dimensions);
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
