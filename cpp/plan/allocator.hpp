// How many quasi-random points each level gets in one replicate.
//
// The gain of N such points over N independent ones is a power of N up to the N at which it was
// measured. Beyond, it keeps growing where every step has a coordinate of its own, and levels off
// where most steps are pseudo-random. Hope is the safe side: it leads to more replicates, where
// doubt would lead to wasted points.
#pragma once

#include "plan/terms.hpp"
#include "plan/trial.hpp"

namespace umc::plan {

class Allocator {
  public:
    Allocator(const Problem& problem, Key key, Terms first)
        : terms(std::move(first)), problem_(problem), key_(key) {}

    // Returns the cheapest points that reach `variance`, as far as the two limits allow.
    [[nodiscard]] Numbers allocate(double variance, double most_cost, double most_points) const;
    // These give the cost and the variance of one replicate.
    [[nodiscard]] double cost(const Numbers& points) const;
    [[nodiscard]] double variance(const Numbers& points) const;
    // Returns how many levels that variance rests on.
    [[nodiscard]] double independent_parts(const Numbers& points) const;

    // Spends about this much work to measure the gains.
    Trial measure(double work, const Numbers& weights);

    Terms terms;
    double pack = 1;  // a level with fewer points is pseudo-random, and drawn in packs of this size

  private:
    // A number of points and its gain, both as powers of two.
    struct Gain {
        double reach, gain;
    };
    [[nodiscard]] double sampled_variance(Index term, double log_points) const;
    [[nodiscard]] double packed_variance(Index term) const;
    [[nodiscard]] double part(Index term, double points) const;
    [[nodiscard]] Numbers points_at(double price, const std::vector<Numbers>& variances) const;

    const Problem& problem_;
    Key key_;
    std::uint64_t round_ = 0;
    std::map<Level, Gain> measured_;
};

}  // namespace umc::plan
