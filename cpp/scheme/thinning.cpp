#include "scheme/thinning.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace umc {
namespace {

// The noise of a model with no diffusion, whose steps do not read their noise.
class Silence final : public Noise {
  public:
    void next(const Step& /*step*/, double* /*out*/, std::size_t /*n*/) override {}
};

void take_logarithms(double* x, std::size_t n) {
    kernels().operation(Op::log, 0)(x, x, x, x, x, n);
}

}  // namespace

Thinning::Thinning(const PathScheme& scheme, const Cancel& cancel, double* scratch)
    : Detour(scheme, cancel, scratch),
      spec_(scheme.spec().guide),
      machines_(scheme.own_clocks().guide.map(
          [&](const Executable& executable) { return Machine(executable, scratch, 1, 1); })),
      rows_(1 + spec_.initial.size()),
      all_(rows_, stride_),
      active_(rows_, stride_),
      next_((rows_ + kCandidateRows) * stride_),
      increments_(layout_.brownian * stride_),
      uniforms_(2 * stride_),
      quasi_(scheme.spec().jumps.importances.size() * stride_),
      lanes_(stride_),
      drawn_(stride_) {}

void Thinning::start(std::size_t n, Stream& stream, const QuasiLayout* quasi,
                     const ScrambledPoints* points) {
    n_ = n;
    for (quasi_rows_ = 0; quasi != nullptr; ++quasi_rows_) {
        const std::optional<std::size_t> dimension = quasi->of_jumps(quasi_rows_);
        if (!dimension) break;
        points->uniforms(*dimension, quasi_.data() + quasi_rows_ * stride_, n);
    }
    double* waits = all_.state.data();
    quasi_rows_ > 0 ? (void)std::copy_n(quasi_.data(), n, waits) : stream.uniforms(waits, n);
    take_logarithms(waits, n);
    std::fill_n(drawn_.begin(), n, 1);
    for (std::size_t row = 1; row < rows_; ++row) {
        std::fill_n(waits + row * stride_, n, spec_.initial[row - 1]);
    }
}

std::vector<double*> Thinning::variables() {
    std::vector<double*> rows;
    for (std::size_t row = 1; row < rows_; ++row) rows.push_back(all_.state.data() + row * stride_);
    return rows;
}

// The piece of each path is then all that is left of the interval.
void Thinning::propose(Guides& guides, double end, std::size_t count) {
    double *lengths = guides.clocks.data(), *starts = lengths + stride_;
    const double least = kShortestPiece * end;
    for (std::size_t i = 0; i < padded(count); ++i) lengths[i] = std::max(end - starts[i], least);
    machines_.propose.set_clocks(lengths);
    machines_.propose.run({guides.state.data()}, guides.proposal.data(), padded(count));
}

void Thinning::copy(Guides& from, std::size_t lane, Guides& to, std::size_t place) const {
    const auto each = [&](Buffer& source, Buffer& target, std::size_t rows) {
        for (std::size_t at = 0; at < rows * stride_; at += stride_) {
            target.data()[at + place] = source.data()[at + lane];
        }
    };
    each(from.state, to.state, rows_);
    each(from.clocks, to.clocks, 2);
    each(from.proposal, to.proposal, 2);
}

void Thinning::cross(const Interval& interval, NestedSteps& block, Noise& noise, Stream& stream) {
    const double end = interval.start + interval.length;
    std::fill_n(all_.clocks.data() + stride_, n_, interval.start);
    propose(all_, end, n_);
    leaving_.clear();
    for (std::size_t lane = 0; lane < n_; ++lane) {
        if (!(all_.proposal.data()[lane] < all_.clocks.data()[lane])) continue;
        lanes_[leaving_.size()] = lane;
        copy(all_, lane, active_, leaving_.size());
        leaving_.push_back({lane, 0, nullptr});
    }
    set_out(leaving_, block, noise);
    std::size_t active = leaving_.size();
    own_.restart(padded(active));
    const std::span<double* const> rows = own_.carried();
    for (std::size_t row = 0; row < rows.size() && active > 0; ++row) {
        std::copy_n(saved_[row].data(), padded(active), rows[row]);
    }
    for (double candidates = 0; active > 0; active = park(block, active)) {
        if (++candidates > kMostJumps) {
            throw NonFinite(
                "hazard gave a path over a million jumps, which is the limit. If the process "
                "explodes, shorten the maturity or bound the hazard");
        }
        follow(interval, active, stream);
        propose(active_, end, active);
    }
    finish(interval, block, stream);
}

// Returns each path with no more candidates to its own lane, and the number that are left.
std::size_t Thinning::park(NestedSteps& block, std::size_t active) {
    const std::span<double* const> own = own_.carried(), home = block.carried();
    const double *waits = active_.proposal.data(), *lengths = active_.clocks.data();
    for (std::size_t i = active; i-- > 0;) {
        if (waits[i] < lengths[i]) continue;
        const std::size_t lane = lanes_[i], last = --active;
        copy(active_, i, all_, lane);
        copy(active_, last, active_, i);
        for (std::size_t row = 0; row < own.size(); ++row) {
            home[row][lane] = std::exchange(own[row][i], own[row][last]);
        }
        for (std::size_t at = 0; at < layout_.brownian * stride_; at += stride_) {
            double* rest = rest_.data() + at;
            tapped_.data()[at + lane] = std::exchange(rest[i], rest[last]);
        }
        lanes_[i] = lanes_[last];
    }
    return active;
}

// The uniform that decides a candidate, and the logarithm of the one for the next wait.
void Thinning::draw(std::size_t active, Stream& stream) {
    for (std::size_t row = 0; row < 2; ++row) {
        double* out = uniforms_.data() + row * stride_;
        stream.uniforms(out, padded(active));
        for (std::size_t i = 0; i < active && quasi_rows_ > 0; ++i) {
            const std::size_t lane = lanes_[i], number = drawn_[lane]++;
            if (number < quasi_rows_) out[i] = quasi_.data()[number * stride_ + lane];
        }
    }
    take_logarithms(uniforms_.data() + stride_, padded(active));
}

// Steps the levels over the pieces of `active_`, and leaves their increments in `sums_`.
void Thinning::take_piece(std::size_t active, bool to_a_candidate, Stream& stream) {
    const std::size_t n = padded(active);
    double *lengths = active_.clocks.data(), *starts = lengths + stride_;
    // The lanes that only pad a group must not be slow.
    std::fill(lengths + active, lengths + n, lengths[0]);
    std::fill(starts + active, starts + n, starts[0]);
    std::copy_n(lengths, n, pieces_.lengths.data());
    std::copy_n(starts, n, pieces_.starts.data());
    own_.restart(n);
    if (!spec_.diffuses) {
        Silence silence;
        own_.run(steps_, silence);
        return;
    }
    if (to_a_candidate) stream.normals(normals_.data(), n);
    bridge(active, to_a_candidate, stream);
    // The run uses the sums up, so the guide's share of them is taken first.
    const double scale = 1 / std::sqrt(static_cast<double>(steps_));
    for (std::size_t at = 0; at < layout_.brownian * stride_; at += stride_) {
        kernels().combine(increments_.data() + at, scale, sums_.data() + at, 0, sums_.data() + at,
                          n);
    }
    run_piece(stream);
}

// Takes the paths over one piece, and the candidate at its end.
void Thinning::follow(const Interval& interval, std::size_t active, Stream& stream) {
    const std::size_t n = padded(active);
    double *lengths = active_.clocks.data(), *starts = lengths + stride_, *shares = shares_.data();
    const double *waits = active_.proposal.data(), least = kShortestPiece * interval.length;
    for (std::size_t i = 0; i < active && spec_.diffuses; ++i) {
        shares[i] = waits[i] / lengths[i];
        shares[stride_ + i] = 1 - shares[i];
    }
    for (std::size_t i = 0; i < active; ++i) lengths[i] = std::max(waits[i], least);
    pieces_.unit = {0, 1, false, 0};
    take_piece(active, true, stream);
    draw(active, stream);
    machines_.follow.set_clocks(lengths);
    machines_.follow.run(
        {active_.state.data(), increments_.data(), active_.proposal.data(), uniforms_.data()},
        next_.data(), n);
    own_.jump(next_.data() + rows_ * stride_);
    std::swap(active_.state, next_);
    kernels().combine(starts, 1, starts, 1, lengths, n);
}

// Takes the last piece, for the paths that have left the block and for all the guides.
void Thinning::finish(const Interval& interval, NestedSteps& block, Stream& stream) {
    if (const std::size_t count = leaving_.size(); count > 0) {
        own_.restart(padded(count));
        const std::span<double* const> home = block.carried();
        for (std::size_t row = 0; double* own : own_.carried()) gather(home[row++], own);
        for (std::size_t at = 0; at < 2 * stride_; at += stride_) {
            gather(all_.clocks.data() + at, active_.clocks.data() + at);
        }
        for (std::size_t at = 0; at < layout_.brownian * stride_; at += stride_) {
            gather(tapped_.data() + at, rest_.data() + at);
        }
        pieces_.unit = {0, 1, interval.ends_on_date, 0};
        take_piece(count, false, stream);
        rejoin(interval, block, count);
    }
    Machine& machine = interval.ends_on_date ? machines_.finish_on_date : machines_.finish;
    machine.set_clocks(all_.clocks.data());
    machine.run({all_.state.data(), tapped_.data(), all_.proposal.data()}, next_.data(), n_);
    std::swap(all_.state, next_);
}

}  // namespace umc
