// Steps that end on jumps (Xia and Giles 2012). A path's jumps cut an interval of the grid into
// pieces, and level l cuts each piece into 2^l steps, so every level meets the same jumps.
//
// The whole block crosses the interval as if nothing jumped, on one clock. The paths that do jump
// then cross it again, packed together, each on a clock of its own. Their Brownian motions are
// bridged to where they ended the first time, so they keep their quasi-random points and any drift.
#pragma once

#include "scheme/arrivals.hpp"
#include "scheme/nested_steps.hpp"

namespace umc {

// The least share of its interval that a piece has. Rounding can make two times equal, and a step
// of no length would give 0 / 0.
inline constexpr double kShortestPiece = 0x1p-52;

class Detour {
  public:
    Detour(const PathScheme& scheme, const Cancel& cancel, double* scratch);

    void prepare(std::span<const Level> levels);
    // Takes `block` over one interval.
    void cross(const Interval& interval, std::span<const Jumper> jumpers, NestedSteps& block,
               Noise& noise, Stream& stream);

  private:
    friend class Thinning;
    class Tap;
    class Bridged;

    void gather(const double* row, double* out) const;
    // Saves these paths, takes the block over the interval, and keeps its Brownian increments.
    void set_out(std::span<const Jumper> jumpers, NestedSteps& block, Noise& noise);
    void follow(const Interval& interval, std::size_t jumps_left, std::size_t joined,
                std::size_t active, Stream& stream);
    void lay_pieces(const Interval& interval, std::size_t jumps_left, std::size_t active);
    void bridge(std::size_t active, bool to_a_jump, Stream& stream);
    void run_piece(Stream& stream);
    // Puts the first `count` jumpers back in the block, at the end of the interval.
    void rejoin(const Interval& interval, NestedSteps& block, std::size_t count);

    const NoiseLayout& layout_;
    bool jumps_are_dates_;
    std::size_t stride_;
    std::uint64_t steps_ = 1;  // of the finest level, in an interval or a piece
    std::span<const Jumper> jumpers_;
    Pieces pieces_;
    NestedSteps own_;
    std::vector<Buffer> saved_;  // the jumpers' rows at the start of the interval
    Buffer tapped_;              // the block's standardised increments over it, and its dated ones
    // The jumpers' increments, standardised over what is left; and the sums over one piece.
    Buffer rest_, sums_;
    Buffer marks_, normals_, shares_;
};

}  // namespace umc
