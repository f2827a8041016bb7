// One stage of the tuning. Each chain of a crowd takes a lag's steps, and is then coupled to where
// another began. The steps are a sample for the next fit, and the meetings judge the design.
#pragma once

#include "chains/fit.hpp"
#include "chains/pairs.hpp"

namespace umc::chains {

// How far each kind of proposal moved the chains.
class Merits {
  public:
    void add(Index kind, double squares) { tried_[kind] += 1, moved_[kind] += squares; }
    // Returns chances that follow a power of the mean squared move, for the kinds from `first` on.
    [[nodiscard]] Numbers chances(Index first, double power) const;

  private:
    Numbers tried_ = Numbers(kKinds), moved_ = tried_;
};

struct Stage {
    Stage(Posterior& posterior, const Design& design, const std::vector<Point>& crowd, double steps,
          double harmless_mass, Variates& random);

    // Returns enough of the leaders' points for a run to start from.
    [[nodiscard]] std::span<const Point> some_points() const;

    double lag;
    double exposure;  // the steps in which a chain could have got stuck
    double patience;
    Meetings met;
    std::vector<Point> led;  // where each leader's lag ended
    Sample sample;
    Merits usual, rescue;       // by whether the chain was stuck
    double steps_per_draw = 0;  // about this many steps are worth one independent draw
};

}  // namespace umc::chains
