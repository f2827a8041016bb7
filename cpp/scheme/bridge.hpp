// A sequence of independent normals, built as the increments of a Brownian bridge.
#pragma once

#include <vector>

#include "random/sobol.hpp"

namespace umc {

// Sobol' coordinates fix the partial sums at a few knots, coarsest first. Between knots,
// pseudo-random normals are conditioned on the next knot one at a time, so a sequence of any
// length needs the same memory.
class Bridge {
  public:
    explicit Bridge(std::uint64_t length) : segments_{{length, 0}} {}

    [[nodiscard]] std::size_t knots() const { return knots_.size(); }
    [[nodiscard]] bool has_room() const;
    // The first knot is the whole sum, and each later one halves the longest stretch.
    void add_knot(std::size_t dimension);

    // Begins n sequences. `storage` has a row for each knot, and is needed until they end.
    void start(const ScrambledPoints& points, double* storage, std::size_t stride, std::size_t n);
    void next(Stream& stream, double* out, std::size_t n);

  private:
    // A stretch between knots, and the row of storage that holds its sum.
    struct Segment {
        std::uint64_t length;
        std::size_t row;
    };
    // Its own row is its position among the knots. That is taken out of the row `whole`.
    struct Knot {
        std::size_t dimension, whole;
        double share, spread;
    };

    std::vector<Segment> segments_;
    std::vector<Knot> knots_;
    double* storage_ = nullptr;
    std::size_t stride_ = 0, current_ = 0;
    std::uint64_t left_ = 0;  // of the current segment
};

}  // namespace umc
