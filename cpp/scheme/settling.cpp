#include "scheme/settling.hpp"

#include <algorithm>
#include <numeric>

namespace umc {

Settling::Settling(const PathScheme& scheme)
    : stride_(scheme.stride()), rows_(scheme.spec().draws.rows()), drawn_(rows_ * stride_) {}

void Settling::run(NestedSteps& block, std::size_t count, Noise& noise) {
    source_ = &noise;
    whole_ = width_ = padded(count);
    paths_.resize(whole_);
    std::iota(paths_.begin(), paths_.end(), 0);
    exchanges_.clear();
    while (block.run_coarsest_step(*this) && compact(block, count) > 0) continue;
    block.resize(whole_);
    std::ranges::reverse(exchanges_);
    for (double* row : block.carried()) {
        for (const auto& [a, b] : exchanges_) std::swap(row[a], row[b]);
    }
}

void Settling::next(const Step& step, double* out, std::size_t n) {
    if (n == whole_ || source_->is_exchangeable()) {
        source_->next(step, out, n);
        return;
    }
    source_->next(step, drawn_.data(), whole_);
    for (std::size_t row = 0; row < rows_ * stride_; row += stride_) {
        for (std::size_t i = 0; i < n; ++i) out[row + i] = drawn_.data()[row + paths_[i]];
    }
}

std::size_t Settling::compact(NestedSteps& block, std::size_t count) {
    bool unsettled[kMaxBlock];
    block.find_unsettled(unsettled);
    std::size_t left = 0;
    for (std::size_t i = 0; i < width_; ++i) {
        unsettled[i] = unsettled[i] && paths_[i] < count;
        left += unsettled[i] ? 1 : 0;
    }
    // Moving paths takes about as long as a step, so it waits until an eighth of them are settled.
    if (left == 0 || padded(left) >= width_ - width_ / 8) return left;
    const std::size_t earlier = exchanges_.size();
    for (std::size_t i = 0, last = width_; i < left; ++i) {
        if (unsettled[i]) continue;
        while (!unsettled[--last]) continue;
        exchanges_.emplace_back(i, last);
        std::swap(paths_[i], paths_[last]);
    }
    for (double* row : block.carried()) {
        for (const auto& [a, b] : std::span(exchanges_).subspan(earlier)) std::swap(row[a], row[b]);
    }
    block.resize(width_ = padded(left));
    return left;
}

}  // namespace umc
