// McFarland's (2016) ziggurat. Its rectangles lie wholly under the density, so the fast path
// is one look-up and one product, with no test on the value. The slivers that they leave, 0.15%
// of the area, are sampled by rejection. Nothing is approximated.
#pragma once

#include <array>
#include <vector>

#include "random/sfc64.hpp"
#include "simd/kernels.hpp"

namespace umc {

class Ziggurat {
  public:
    static const Ziggurat& instance();

    // Full widths of the rectangles, then NaN for the layers that stand for the slivers.
    [[nodiscard]] const double* widths() const { return widths_.data(); }
    // A normal conditioned on lying outside the rectangles.
    double outside(Sfc64& generator) const;
    double normal(Sfc64& generator) const;

  private:
    Ziggurat();
    double tail(Sfc64& generator) const;
    double sliver(std::size_t index, Sfc64& generator) const;

    std::array<double, kZigguratLayers> widths_{};
    std::vector<double> x_, y_;       // corners on the density, from the tail to the mode
    std::vector<double> cumulative_;  // of the tail (entry 0) and the slivers
    std::array<std::uint16_t, kZigguratLayers> guide_{};  // where to start searching it
};

}  // namespace umc
