#include "scheme/tilt.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace umc {
namespace {

// A step that passes the end of a piece by this share of its length does so by rounding.
constexpr double kOverhang = 1e-3;

}  // namespace

bool Tilt::fits(const NoiseLayout& layout, std::size_t outputs) const {
    const auto positive = [](double x) { return x > 0; };
    return shares.empty() ||
           (!ends.empty() && std::ranges::is_sorted(ends) && centres.size() == outputs &&
            drifts.size() == shares.size() * ends.size() * (layout.brownian + layout.dated) &&
            std::ranges::all_of(shares, positive) &&
            std::accumulate(shares.begin(), shares.end(), 0.0) == 1);
}

TiltedNoise::TiltedNoise(const Tilt& tilt, const NoiseLayout& layout, std::size_t stride)
    : tilt_(tilt),
      layout_(layout),
      stride_(stride),
      rows_(layout.brownian + layout.dated),
      picks_(stride),
      stretches_(rows_, {std::vector<double>(tilt.shares.size())}),
      offsets_(tilt.shares.size()),
      path_drifts_(rows_ * stride),
      increments_(rows_ * stride),
      logs_(tilt.shares.size() * stride),
      weights_(stride) {}

void TiltedNoise::start(Noise& source, const double* uniforms, std::size_t n) {
    source_ = &source;
    last_date_ = 0;
    for (Stretch& stretch : stretches_) stretch.until = stretch.elapsed = 0;
    std::fill_n(picks_.begin(), n, 0);
    double below = 0;
    for (std::size_t k = 0; k < offsets_.size(); ++k) {
        offsets_[k] = std::log(tilt_.shares[k]);
        std::fill_n(logs_.data() + k * stride_, n, 0.0);
        for (std::size_t i = 0; k > 0 && i < n; ++i) picks_[i] += uniforms[i] > below ? 1 : 0;
        below += tilt_.shares[k];
    }
}

void TiltedNoise::next(const Step& step, double* out, std::size_t n) {
    source_->next(step, out, n);
    const double end = step.start + step.length;
    for (std::size_t row = 0; row < rows_; ++row, out += stride_) {
        const bool dated = layout_.is_dated(row);
        if (dated && !step.ends_on_date) continue;
        const double length = dated ? end - last_date_ : step.length, root = std::sqrt(length);
        if (end > stretches_[row].until + kOverhang * length) {
            close(row, n);
            open(row, end - length, end, n);
        }
        stretches_[row].elapsed += length;
        double* increment = increments_.data() + row * stride_;
        kernels().combine(out, 1, out, root, path_drifts_.data() + row * stride_, n);
        kernels().combine(increment, 1, increment, root, out, n);
    }
    if (step.ends_on_date) last_date_ = end;
}

// A step over several pieces takes the mean of their drifts.
void TiltedNoise::open(std::size_t row, double start, double end, std::size_t n) {
    Stretch& stretch = stretches_[row];
    const std::vector<double>& ends = tilt_.ends;
    std::ranges::fill(stretch.drifts, 0);
    stretch.until = end;
    for (std::size_t piece = 0; piece < ends.size(); ++piece) {
        const double from = std::max(start, piece == 0 ? 0 : ends[piece - 1]);
        const double share = std::max(std::min(end, ends[piece]) - from, 0.0) / (end - start);
        if (share > 1 - kOverhang) stretch.until = ends[piece];
        for (std::size_t k = 0; k < stretch.drifts.size(); ++k) {
            stretch.drifts[k] += share * tilt_.drifts[(k * ends.size() + piece) * rows_ + row];
        }
    }
    double* own = path_drifts_.data() + row * stride_;
    for (std::size_t i = 0; i < n; ++i) own[i] = stretch.drifts[picks_[i]];
    std::fill_n(increments_.data() + row * stride_, n, 0.0);
}

// Girsanov's log density of each drift gains drift dW - drift^2 dt / 2.
void TiltedNoise::close(std::size_t row, std::size_t n) {
    Stretch& stretch = stretches_[row];
    for (std::size_t k = 0; k < offsets_.size() && stretch.elapsed > 0; ++k) {
        const double drift = stretch.drifts[k];
        if (drift == 0) continue;
        double* log = logs_.data() + k * stride_;
        kernels().combine(log, 1, log, drift, increments_.data() + row * stride_, n);
        offsets_[k] -= drift * drift * stretch.elapsed / 2;
    }
    stretch.elapsed = 0;
}

void TiltedNoise::finish(std::size_t n) {
    for (std::size_t row = 0; row < rows_; ++row) close(row, n);
    double* weights = weights_.data();
    std::fill_n(weights, n, 0.0);
    for (std::size_t k = 0; k < offsets_.size(); ++k) {
        double* log = logs_.data() + k * stride_;
        for (std::size_t i = 0; i < n; ++i) log[i] += offsets_[k];
        kernels().operation(Op::exp, 0)(log, log, log, log, log, n);
        kernels().combine(weights, 1, weights, 1, log, n);
    }
    for (std::size_t i = 0; i < n; ++i) weights[i] = 1 / weights[i];
}

void weigh(double* rows, std::size_t stride, const double* weights,
           const std::vector<double>& centres, bool centred, std::size_t n) {
    for (const double usual : centres) {
        const double centre = centred ? usual : 0;
        for (std::size_t i = 0; i < n; ++i) rows[i] = centre + weights[i] * (rows[i] - centre);
        rows += stride;
    }
}

}  // namespace umc
