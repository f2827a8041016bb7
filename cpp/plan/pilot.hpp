// Pilot runs: draws of each difference by itself, and of all the coarse levels together.
#pragma once

#include "plan/observed.hpp"

namespace umc::plan {

class Pilot {
  public:
    Pilot(const Problem& given, Key key, Level lowest_level)
        : problem(given),
          law(given),
          lowest(lowest_level),
          reach(given.facts.min_pilot_level),
          key_(key) {}

    // Adds about this much work, spread evenly over as many levels as it can reach.
    void spend(double amount, double deepest = kInfinity);
    // Draws the term of each level as often as `draws` says, and the levels up to `chained`
    // together.
    void probe(const std::map<Level, std::int64_t>& draws, Level chained = 0,
               std::int64_t chain_draws = 0);
    // Returns a batch of draws of each deeper difference that this much work can reach. They stop
    // short of a level that fails. A run may never need that level, and reports it if it does.
    Observed scout(double amount, const Numbers& weights);
    [[nodiscard]] Observed observed(const Numbers& weights) const;
    // Returns the largest variance of one output's Y on any level.
    [[nodiscard]] double largest_variance(Index output) const;

    const Problem& problem;
    const CostLaw law;
    const Level lowest;
    Level reach;  // a level that must be probed, however dear
    double work = 0;
    // By level: Y, Y one level below on the same draws, and as in a Survey.
    MomentTable values, below, differences, gaps;
    std::optional<Survey> chain;
    // For each output: the mean, its standard error, and the variance of Y on the finer levels.
    Numbers estimate, error, spread;

  private:
    [[nodiscard]] std::vector<Level> candidates() const;
    void summarise();

    Key key_;
    std::uint64_t round_ = 0;
};

}  // namespace umc::plan
