// The jumps of a block of paths: how many each has, their times and marks, and the path's weight.
// Programs give their law. This class only keeps them in order.
#pragma once

#include "scheme/path_scheme.hpp"
#include "scheme/quasi_noise.hpp"

namespace umc {

struct Jump {
    double time, mark;
    double normal;  // places the leading Brownian motion at that time
};

// A path's next `count` jumps.
struct Jumper {
    std::size_t lane, count;
    const Jump* jumps;
};

class Arrivals {
  public:
    Arrivals(const PathScheme& scheme, double* scratch);

    // `quasi` and `points` are null for pseudo-random sampling. If `first_sizes` is not, it has
    // the uniform for the size of each path's first jump.
    void draw(std::size_t count, Stream& stream, const QuasiLayout* quasi,
              const ScrambledPoints* points, const double* first_sizes = nullptr);
    // The paths that jump within an interval of the grid, those with the most jumps first. Every
    // interval must be taken, in order.
    std::span<const Jumper> take(std::size_t interval);
    [[nodiscard]] const double* weights() { return weights_.data(); }

  private:
    static constexpr std::size_t kNone = ~std::size_t{0};

    void fill(std::size_t coordinate, bool normal, double* out, std::size_t active);
    void draw_jumps(const double* first_sizes);
    void enlist(std::size_t lane, std::size_t from_interval);
    void sort_by_count();

    std::size_t stride_, n_ = 0;
    Machine count_, next_;
    Stream* stream_ = nullptr;
    const QuasiLayout* quasi_ = nullptr;
    const ScrambledPoints* points_ = nullptr;
    std::vector<double> ends_;  // of the intervals
    std::array<Buffer, 2> carried_;
    Buffer uniforms_, weights_;
    std::vector<Jump> jumps_;                 // path after path
    std::vector<std::size_t> pending_, end_;  // among those, each path's next one and its end
    // For each interval, a linked list of the paths whose next jump is in it.
    std::vector<std::size_t> first_, later_;
    std::vector<Jumper> found_, sorted_;
    std::vector<std::size_t> places_;
};

}  // namespace umc
