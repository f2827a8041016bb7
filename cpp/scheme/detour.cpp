#include "scheme/detour.hpp"

#include <algorithm>
#include <cmath>

namespace umc {

// Passes on the block's noise, and keeps what the jumpers need of it.
class Detour::Tap final : public Noise {
  public:
    Tap(Detour& detour, Noise& source) : detour_(detour), source_(source) {}

    void next(const Step& step, double* out, std::size_t n) override {
        source_.next(step, out, n);
        const NoiseLayout& layout = detour_.layout_;
        double* kept = detour_.tapped_.data();
        for (std::size_t row = 0; row < layout.brownian + layout.dated; ++row) {
            const std::size_t at = row * detour_.stride_;
            if (is_first_ || layout.is_dated(row)) {
                std::copy_n(out + at, n, kept + at);
            } else {
                kernels().combine(kept + at, 1, kept + at, 1, out + at, n);
            }
        }
        is_first_ = false;
    }

  private:
    Detour& detour_;
    Noise& source_;
    bool is_first_ = true;
};

// The noise of one piece, given the sums of its Brownian rows.
class Detour::Bridged final : public RowNoise<Bridged> {
  public:
    Bridged(Detour& detour, Stream& stream)
        : RowNoise(detour.layout_, detour.stride_, stream),
          detour_(detour),
          left_(detour.steps_ + 1) {}

    void normals(std::size_t row, double* out, std::size_t n) {
        double* sum = detour_.sums_.data() + row * stride_;
        if (row == 0) --left_;
        if (layout_.is_dated(row)) {
            std::copy_n(detour_.rest_.data() + row * stride_, n, out);
        } else if (row < layout_.brownian && left_ == 1) {
            std::copy_n(sum, n, out);
        } else {
            stream_.normals(out, n);
            const double share = 1 / static_cast<double>(left_);
            if (row < layout_.brownian) kernels().split(out, std::sqrt(1 - share), share, sum, n);
        }
    }
    void uniforms(std::size_t /*row*/, double* out, std::size_t n) { stream_.uniforms(out, n); }

  private:
    Detour& detour_;
    std::uint64_t left_;
};

Detour::Detour(const PathScheme& scheme, const Cancel& cancel, double* scratch)
    : layout_(scheme.spec().draws),
      jumps_are_dates_(scheme.spec().jumps.are_dates),
      stride_(scheme.stride()),
      pieces_{{}, Buffer(stride_), Buffer(stride_)},
      own_(scheme, cancel, scratch, &pieces_),
      tapped_(layout_.gaussian() * stride_),
      rest_(layout_.gaussian() * stride_),
      sums_(layout_.rows() * stride_),
      marks_(stride_),
      normals_(stride_),
      shares_(2 * stride_) {
    // The lanes that only pad a group must not be slow.
    std::fill_n(pieces_.lengths.data(), stride_, scheme.spec().grid.front().length);
    std::fill_n(marks_.data(), stride_, 0.5);
}

void Detour::prepare(std::span<const Level> levels) {
    steps_ = std::uint64_t{1} << levels.back();
    own_.prepare(levels, kLanes);
}

// Gathers a row's entries for the paths that jump. The last is repeated to fill its group.
void Detour::gather(const double* row, double* out) const {
    const std::size_t count = jumpers_.size();
    if (count == 0) return;
    for (std::size_t i = 0; i < count; ++i) out[i] = row[jumpers_[i].lane];
    std::fill(out + count, out + padded(count), out[count - 1]);
}

void Detour::set_out(std::span<const Jumper> jumpers, NestedSteps& block, Noise& noise) {
    jumpers_ = jumpers;
    const std::span<double* const> rows = block.carried();
    while (saved_.size() < rows.size()) saved_.emplace_back(stride_);
    for (std::size_t row = 0; row < rows.size(); ++row) gather(rows[row], saved_[row].data());
    Tap tap(*this, noise);
    block.run(steps_, tap);
    const double scale = 1 / std::sqrt(static_cast<double>(steps_));
    for (std::size_t row = 0; row < layout_.brownian + layout_.dated; ++row) {
        double* sums = tapped_.data() + row * stride_;
        if (!layout_.is_dated(row) && steps_ > 1) {
            kernels().combine(sums, scale, sums, 0, sums, block.width());
        }
        gather(sums, rest_.data() + row * stride_);
    }
}

void Detour::run_piece(Stream& stream) {
    Bridged noise(*this, stream);
    own_.run(steps_, noise);
}

void Detour::rejoin(const Interval& interval, NestedSteps& block, std::size_t count) {
    const std::span<double* const> from = own_.carried(), to = block.carried();
    for (std::size_t row = 0; row < to.size(); ++row) {
        for (std::size_t i = 0; i < count; ++i) to[row][jumpers_[i].lane] = from[row][i];
    }
    if (interval.ends_on_date) block.record_again();
}

void Detour::cross(const Interval& interval, std::span<const Jumper> jumpers, NestedSteps& block,
                   Noise& noise, Stream& stream) {
    if (jumpers.empty()) {
        block.run(steps_, noise);
        return;
    }
    set_out(jumpers, block, noise);
    // Paths with fewer jumps join later, so that all take their last piece together.
    std::size_t active = 0;
    for (std::size_t left = jumpers.front().count + 1; left-- > 0;) {
        const std::size_t joined = active;
        while (active < jumpers.size() && jumpers[active].count >= left) ++active;
        follow(interval, left, joined, active, stream);
    }
    rejoin(interval, block, active);
}

// Takes one piece, and the jump at its end. The paths from `joined` on begin the interval with it.
void Detour::follow(const Interval& interval, std::size_t jumps_left, std::size_t joined,
                    std::size_t active, Stream& stream) {
    const std::size_t n = padded(active);
    own_.restart(n);
    const std::span<double* const> rows = own_.carried();
    for (std::size_t row = 0; row < rows.size(); ++row) {
        std::copy_n(saved_[row].data() + joined, n - joined, rows[row] + joined);
    }
    std::fill(pieces_.starts.data() + joined, pieces_.starts.data() + n, interval.start);
    std::fill(pieces_.lengths.data() + joined, pieces_.lengths.data() + active, 0.0);
    lay_pieces(interval, jumps_left, active);
    bridge(active, jumps_left > 0, stream);
    run_piece(stream);
    if (jumps_left > 0) own_.jump(marks_.data());
}

void Detour::lay_pieces(const Interval& interval, std::size_t jumps_left, std::size_t active) {
    pieces_.unit = {0, 1, jumps_left > 0 ? jumps_are_dates_ : interval.ends_on_date,
                    interval.gamma_shape};
    const double end = interval.start + interval.length, least = kShortestPiece * interval.length;
    double *starts = pieces_.starts.data(), *lengths = pieces_.lengths.data();
    kernels().combine(starts, 1, starts, 1, lengths, active);
    if (jumps_left == 0) {
        for (std::size_t i = 0; i < active; ++i) lengths[i] = std::max(end - starts[i], least);
        return;
    }
    double *marks = marks_.data(), *normals = normals_.data(), *shares = shares_.data();
    for (std::size_t i = 0; i < active; ++i) {
        const Jump& jump = jumpers_[i].jumps[jumpers_[i].count - jumps_left];
        lengths[i] = std::max(jump.time - starts[i], least);
        shares[i] = lengths[i] / std::max(end - starts[i], lengths[i]);
        shares[stride_ + i] = 1 - shares[i];
        marks[i] = jump.mark;
        normals[i] = jump.normal;
    }
}

// The standardised increments over a piece and over the rest are a rotation of that over both, and
// of a fresh normal.
void Detour::bridge(std::size_t active, bool to_a_jump, Stream& stream) {
    const std::size_t n = padded(active);
    const double scale = std::sqrt(static_cast<double>(steps_));
    double *early = shares_.data(), *late = early + stride_, *z = normals_.data();
    if (to_a_jump) {
        for (double* x : {early, late}) kernels().operation(Op::sqrt, 0)(x, x, x, x, x, n);
    }
    for (std::size_t row = 0; row < layout_.brownian; ++row) {
        double *rest = rest_.data() + row * stride_, *sum = sums_.data() + row * stride_;
        if (!to_a_jump) {
            kernels().combine(sum, scale, rest, 0, rest, n);
            continue;
        }
        if (row > 0) stream.normals(z, n);
        for (std::size_t i = 0; i < active; ++i) {
            sum[i] = scale * (early[i] * rest[i] + late[i] * z[i]);
            rest[i] = late[i] * rest[i] - early[i] * z[i];
        }
    }
}

}  // namespace umc
