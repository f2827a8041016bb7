// Straight lines through the space of a path's random numbers, one for each lane of a block.
//
// A line starts from a pseudo-random path and adds a constant drift to its Brownian motions during
// a window of time. Position on the line is measured so that it is a standard normal, independent
// of all that the line leaves alone. So an integral along lines, against the normal density, is an
// unbiased estimate of a mean. Where jumps are the only noise, a line moves the first jump's size.
#pragma once

#include <vector>

#include "scheme/path_scheme.hpp"

namespace umc {

class Lines final : public Noise {
  public:
    // `stream` chooses the directions of n lines.
    Lines(const PathScheme& scheme, std::size_t n, bool along_sizes, Stream& stream);

    // Begins the paths. `source` must give the same numbers every time.
    void start(Noise& source);
    void next(const Step& step, double* out, std::size_t n) override;
    // Sets where on its line each later path lies. The paths must have been drawn once before.
    void move_to(const double* positions);
    // The uniform behind the size of each path's first jump, or null if the lines leave it alone.
    [[nodiscard]] const double* sizes() const { return along_sizes_ ? sizes_.data() : nullptr; }

  private:
    struct Line {
        double from = 0, until = 0;  // the window
        double shift = 0;            // the multiple of the drift that is added
        // The products of the drift with the source's normals, and with itself.
        double along = 0, square = 0;
    };

    const NoiseLayout& layout_;
    std::size_t stride_, rows_;
    bool along_sizes_;
    Noise* source_ = nullptr;
    double last_date_ = 0;
    std::vector<Line> lines_;
    std::vector<double> drifts_;  // by row, and then by line
    std::vector<double> sizes_;
};

}  // namespace umc
