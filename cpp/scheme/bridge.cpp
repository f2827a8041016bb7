#include "scheme/bridge.hpp"

#include <algorithm>
#include <cmath>

namespace umc {

bool Bridge::has_room() const {
    return std::ranges::max(segments_, {}, &Segment::length).length > (knots_.empty() ? 0 : 1);
}

void Bridge::add_knot(std::size_t dimension) {
    const auto longest = std::ranges::max_element(segments_, {}, &Segment::length);
    const auto length = static_cast<double>(longest->length);
    if (knots_.empty()) {
        knots_.push_back({dimension, 0, 0, std::sqrt(length)});
        return;
    }
    const Segment left{longest->length / 2, knots_.size()};
    const double share = static_cast<double>(left.length) / length;
    knots_.push_back({dimension, longest->row, share, std::sqrt(length * share * (1 - share))});
    longest->length -= left.length;
    segments_.insert(longest, left);
}

void Bridge::start(const ScrambledPoints& points, double* storage, std::size_t stride,
                   std::size_t n) {
    storage_ = storage;
    stride_ = stride;
    current_ = 0;
    left_ = segments_.front().length;
    const Kernels& simd = kernels();
    for (std::size_t row = 0; row < knots_.size(); ++row) {
        const auto [dimension, whole, share, spread] = knots_[row];
        double *part = storage + row * stride, *rest = storage + whole * stride;
        points.uniforms(dimension, part, n);
        simd.inverse_normal(part, n);
        if (row == 0) {
            simd.combine(part, spread, part, 0, part, n);
        } else {
            simd.split(part, spread, share, rest, n);
        }
    }
}

void Bridge::next(Stream& stream, double* out, std::size_t n) {
    if (knots_.empty()) {
        stream.normals(out, n);
        return;
    }
    if (left_ == 0) left_ = segments_[++current_].length;
    double* rest = storage_ + segments_[current_].row * stride_;
    if (left_ == 1) {
        std::copy_n(rest, n, out);
    } else {
        const double share = 1 / static_cast<double>(left_);
        stream.normals(out, n);
        kernels().split(out, std::sqrt(1 - share), share, rest, n);
    }
    --left_;
}

}  // namespace umc
