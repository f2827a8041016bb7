// The outputs of many paths on all their dates, at four bytes each.
#pragma once

#include "stopping/stages.hpp"

namespace umc {
class PathSampler;
}

namespace umc::stopping {

// They are kept as distances from those of a first path, so a state that varies little keeps its
// digits in single precision.
class History {
  public:
    History(const Stages& stages, std::size_t paths, Key key, const Threads& threads);

    // Reads one output on one date, for `count` paths from the first.
    void read(std::size_t date, std::size_t output, std::size_t first, std::size_t count,
              double* out) const;
    [[nodiscard]] std::size_t paths() const { return paths_; }
    // Returns the weights of the paths' Poisson jumps, or none if they have none.
    [[nodiscard]] std::span<const double> weights() const { return weights_; }

  private:
    void draw(PathSampler& sampler, std::size_t first, std::size_t count, Stream& stream);

    const Stages& stages_;
    std::size_t paths_, outputs_;
    std::vector<double> origins_, weights_;
    std::vector<float> distances_;
};

}  // namespace umc::stopping
