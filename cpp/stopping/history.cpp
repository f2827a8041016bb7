#include "stopping/history.hpp"

#include <algorithm>

#include "scheme/path_sampler.hpp"

namespace umc::stopping {
namespace {

constexpr std::size_t kBlocksInUnit = 16;
constexpr double kLargest = 1e38;  // that single precision holds

}  // namespace

History::History(const Stages& stages, std::size_t paths, Key key, const Threads& threads)
    : stages_(stages),
      paths_(paths),
      outputs_(stages.scheme->outputs()),
      origins_(stages.ends.size() * outputs_),
      distances_(origins_.size() * paths) {
    const Cancel never;
    PathSampler first(*stages.scheme, never);
    if (first.weights() != nullptr) weights_.resize(paths);
    Stream own(key, 0, 1, 0);
    draw(first, 0, 0, own);
    const std::size_t block = stages.scheme->block(), unit = kBlocksInUnit * block;
    for_each_unit((paths + unit - 1) / unit, threads, [&](const Cancel& cancel) {
        return [&, sampler = std::make_shared<PathSampler>(*stages.scheme, cancel)](std::size_t i) {
            Stream stream(key, 0, 0, i);
            for (std::size_t at = i * unit; at < std::min(paths, (i + 1) * unit); at += block) {
                draw(*sampler, at, std::min(block, paths - at), stream);
            }
        };
    });
}

// With a count of zero, it draws the origins.
void History::draw(PathSampler& sampler, std::size_t first, std::size_t count, Stream& stream) {
    sampler.begin(std::max<std::size_t>(count, 1), 0, stream);
    for (std::size_t row = 0; const std::size_t end : stages_.ends) {
        sampler.advance(end, stream);
        const double* values = sampler.value(0);
        for (std::size_t k = 0; k < outputs_; ++k, ++row, values += stages_.scheme->stride()) {
            if (count == 0) origins_[row] = values[0];
            const double origin = origins_[row];
            float* own = distances_.data() + row * paths_ + first;
            for (std::size_t i = 0; i < count; ++i) {
                own[i] = static_cast<float>(std::clamp(values[i] - origin, -kLargest, kLargest));
            }
        }
    }
    sampler.finish(stream);
    if (!weights_.empty()) std::copy_n(sampler.weights(), count, weights_.data() + first);
}

void History::read(std::size_t date, std::size_t output, std::size_t first, std::size_t count,
                   double* out) const {
    const std::size_t row = date * outputs_ + output;
    const float* own = distances_.data() + row * paths_ + first;
    const double origin = origins_[row];
    for (std::size_t i = 0; i < count; ++i) out[i] = origin + own[i];
}

}  // namespace umc::stopping
