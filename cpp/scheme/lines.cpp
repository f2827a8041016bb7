#include "scheme/lines.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace umc {

// A line sees best what it crosses squarely, so the lines take turns among the directions that
// payoffs care about. In time, half span the whole path, a quarter end early and a quarter also
// start late. Among Brownian motions, a third move all together, a third move one alone, and a
// third move a random mixture.
Lines::Lines(const PathScheme& scheme, std::size_t n, bool along_sizes, Stream& stream)
    : layout_(scheme.spec().draws),
      stride_(scheme.stride()),
      rows_(along_sizes ? 0 : layout_.brownian + layout_.dated),
      along_sizes_(along_sizes),
      lines_(n),
      drifts_(rows_ * n),
      sizes_(n, 0.5) {
    const PathSpec& spec = scheme.spec();
    const double maturity = spec.grid.back().start + spec.grid.back().length;
    std::vector<double> starts(n), ends(n);
    stream.uniforms(starts.data(), n);
    stream.uniforms(ends.data(), n);
    for (std::size_t i = 0; i < n; ++i) {
        lines_[i].until = i % 2 == 0 ? maturity : maturity * ends[i];
        lines_[i].from = i % 4 == 3 ? lines_[i].until * starts[i] : 0;
    }
    for (std::size_t row = 0; row < rows_; ++row) {
        const double importance = row < layout_.brownian ? spec.importance[row] : 1;
        double* drifts = drifts_.data() + row * n;
        stream.normals(drifts, n);
        for (std::size_t i = 0; i < n; ++i) {
            const double choices[] = {importance, (i / 6 + i % 2) % rows_ == row ? 1.0 : 0.0,
                                      drifts[i] * std::sqrt(importance)};
            drifts[i] = choices[i / 2 % 3];
        }
    }
}

void Lines::start(Noise& source) {
    source_ = &source;
    last_date_ = 0;
    for (Line& line : lines_) line.along = line.square = 0;
}

void Lines::next(const Step& step, double* out, std::size_t n) {
    source_->next(step, out, n);
    const double end = step.start + step.length;
    for (std::size_t row = 0; row < rows_; ++row, out += stride_) {
        const bool dated = layout_.is_dated(row);
        if (dated && !step.ends_on_date) continue;
        const double start = dated ? last_date_ : step.start, scale = 1 / std::sqrt(end - start);
        for (std::size_t i = 0; i < n; ++i) {
            Line& line = lines_[i];
            const double overlap = std::min(end, line.until) - std::max(start, line.from);
            const double drift = drifts_[row * n + i] * std::max(overlap, 0.0) * scale;
            line.along += drift * out[i];
            line.square += drift * drift;
            out[i] += line.shift * drift;
        }
    }
    if (step.ends_on_date) last_date_ = end;
}

void Lines::move_to(const double* positions) {
    for (std::size_t i = 0; i < lines_.size(); ++i) {
        Line& line = lines_[i];
        if (along_sizes_) {
            const double uniform = std::erfc(-positions[i] / std::numbers::sqrt2) / 2;
            sizes_[i] = std::clamp(uniform, 0x1p-53, 1 - 0x1p-53);
        } else if (line.square > 0) {
            line.shift = (positions[i] * std::sqrt(line.square) - line.along) / line.square;
        }
    }
}

}  // namespace umc
