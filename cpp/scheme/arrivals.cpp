#include "scheme/arrivals.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace umc {

Arrivals::Arrivals(const PathScheme& scheme, double* scratch)
    : stride_(scheme.stride()),
      count_(scheme.code().jumps.count, scratch, 1, 1),
      next_(scheme.code().jumps.next, scratch, 1, 1),
      carried_{Buffer(kArrivalRows * stride_), Buffer(kArrivalRows * stride_)},
      uniforms_(3 * stride_),
      weights_(stride_),
      pending_(stride_),
      end_(stride_),
      first_(scheme.spec().grid.size(), kNone),
      later_(stride_) {
    for (const Interval& interval : scheme.intervals(0).subspan(1)) ends_.push_back(interval.start);
    ends_.push_back(HUGE_VAL);
}

void Arrivals::draw(std::size_t count, Stream& stream, const QuasiLayout* quasi,
                    const ScrambledPoints* points, const double* first_sizes) {
    n_ = padded(count);
    stream_ = &stream;
    quasi_ = quasi;
    points_ = points;
    double* drawn = carried_[1].data();
    if (const auto dimension = quasi == nullptr ? std::nullopt : quasi->of_jumps(0)) {
        points->uniforms(*dimension, uniforms_.data(), n_);
    } else {
        stream.uniforms(uniforms_.data(), n_);
    }
    count_.run({uniforms_.data()}, drawn, n_);
    std::copy_n(drawn + kWeight * stride_, n_, weights_.data());
    found_.resize(count);
    std::size_t total = 0, jumpers = 0;
    for (std::size_t lane = 0; lane < count; ++lane) {
        const double left = drawn[kLeft * stride_ + lane];
        if (!(left >= 0 && left <= kMostJumps)) throw std::invalid_argument("too many jumps");
        const auto own = static_cast<std::size_t>(static_cast<std::int64_t>(left));
        found_[jumpers] = {lane, own, nullptr};
        jumpers += own > 0 ? 1 : 0;
        pending_[lane] = total;
        end_[lane] = total += own;
    }
    found_.resize(jumpers);
    jumps_.resize(std::max(total, jumps_.size()));
    sort_by_count();
    draw_jumps(first_sizes);
    for (const Jumper& jumper : found_) enlist(jumper.lane, 0);
}

// Draws one random number for each of the first `active` sorted paths.
void Arrivals::fill(std::size_t coordinate, bool normal, double* out, std::size_t active) {
    const std::size_t n = padded(active);
    const auto dimension = quasi_ == nullptr ? std::nullopt : quasi_->of_jumps(coordinate);
    if (!dimension) {
        normal ? stream_->normals(out, n) : stream_->uniforms(out, n);
        return;
    }
    double all[kMaxBlock];
    points_->uniforms(*dimension, all, n_);
    for (std::size_t i = 0; i < active; ++i) out[i] = all[sorted_[i].lane];
    std::fill(out + active, out + n, 0.5);
    if (normal) kernels().inverse_normal(out, n);
}

// The paths that have a j-th jump come first, so each is drawn for all of them at once.
void Arrivals::draw_jumps(const double* first_sizes) {
    std::size_t active = sorted_.size();
    for (const std::size_t row : {kLeft, kWeight, kRest}) {
        const double* all = carried_[1].data() + row * stride_;
        double* own = carried_[0].data() + row * stride_;
        for (std::size_t i = 0; i < active; ++i) own[i] = all[sorted_[i].lane];
    }
    double *uniforms = uniforms_.data(), *normals = uniforms + 2 * stride_;
    for (std::size_t j = 0; active > 0; ++j) {
        for (std::size_t row = 0; row < 3; ++row) {
            fill(1 + 3 * j + row, row == 2, uniforms + row * stride_, active);
        }
        for (std::size_t i = 0; i < active && j == 0 && first_sizes != nullptr; ++i) {
            uniforms[i] = first_sizes[sorted_[i].lane];
        }
        double* out = carried_[~j & 1].data();
        next_.run({carried_[j & 1].data(), uniforms}, out, padded(active));
        const double *times = out + kArrival * stride_, *marks = out + kMark * stride_;
        for (std::size_t i = 0; i < active; ++i) {
            jumps_[pending_[sorted_[i].lane] + j] = {times[i], marks[i], normals[i]};
        }
        for (; active > 0 && sorted_[active - 1].count == j + 1; --active) {
            weights_.data()[sorted_[active - 1].lane] = out[kWeight * stride_ + active - 1];
        }
    }
}

void Arrivals::enlist(std::size_t lane, std::size_t from_interval) {
    const double time = jumps_[pending_[lane]].time;
    const auto from = ends_.begin() + static_cast<std::ptrdiff_t>(from_interval);
    const auto interval = std::upper_bound(from, ends_.end() - 1, time) - ends_.begin();
    later_[lane] = std::exchange(first_[static_cast<std::size_t>(interval)], lane);
}

std::span<const Jumper> Arrivals::take(std::size_t interval) {
    found_.clear();
    const bool is_last = interval + 1 == ends_.size();
    for (std::size_t next = std::exchange(first_[interval], kNone); next != kNone;) {
        const std::size_t lane = std::exchange(next, later_[next]), first = pending_[lane];
        std::size_t end = is_last ? end_[lane] : first + 1;
        while (end < end_[lane] && jumps_[end].time < ends_[interval]) ++end;
        found_.push_back({lane, end - first, &jumps_[first]});
        pending_[lane] = end;
        if (end < end_[lane]) enlist(lane, interval + 1);
    }
    sort_by_count();
    return sorted_;
}

void Arrivals::sort_by_count() {
    sorted_.resize(found_.size());
    if (found_.empty()) return;
    const std::size_t most = std::ranges::max(found_, {}, &Jumper::count).count;
    places_.assign(most + 1, 0);
    for (const Jumper& jumper : found_) ++places_[most - jumper.count + 1];
    std::partial_sum(places_.begin(), places_.end(), places_.begin());
    for (const Jumper& jumper : found_) sorted_[places_[most - jumper.count]++] = jumper;
}

}  // namespace umc
