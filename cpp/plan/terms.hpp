// What each term adds to an estimator's cost and variance, and the best distribution by the hull.
#pragma once

#include "plan/model.hpp"
#include "plan/target.hpp"

namespace umc::plan {

// A way to run, with its predicted cost and variance for one copy.
struct Candidate {
    Estimator estimator;
    Level base_level;
    Distribution distribution;
    double cost, variance;
    bool finite;    // whether the tail has finite variance at the fitted rate
    double fewest;  // the copies that an error bar needs

    // Returns the paper's R.
    [[nodiscard]] double work_variance() const { return cost * variance; }
};

// Term 0 is Y on the base level, and term i the difference that ends i strides above it.
class Terms {
  public:
    // No level is reached by less than the share `least` of the copies.
    Terms(const LevelModel& model, Estimator kind, Level base_level, bool stratified,
          double least = 0, Level step = 1);
    // Returns the terms from the best base level, unless the user has fixed the lowest one.
    static Terms best(const LevelModel& model, Estimator kind, bool stratified, bool base_is_free,
                      double least = 0);

    [[nodiscard]] Index size() const { return costs.size(); }
    [[nodiscard]] Numbers optimal_q() const;
    // Returns the cost and the variance of one copy, leaving out the levels that q does not reach.
    [[nodiscard]] std::pair<double, double> cost_and_variance(const Numbers& q) const;
    // Returns q as far as the pilot informs it, or for `at_least` levels, and then the fitted tail.
    [[nodiscard]] Distribution distribution(Numbers q, Index at_least = 0) const;
    // Returns the optimal distribution, or the given one, with its predictions.
    [[nodiscard]] Candidate candidate(const std::optional<Distribution>& given = {}) const;
    // Returns how many draws of a deep level to make at once, in a run that is expected to make
    // these draws of each term and to end with this variance.
    [[nodiscard]] std::int64_t pack_size(const Numbers& draws, double variance) const;

    Estimator estimator;
    Level base, stride;
    std::vector<LevelModel::Entry> levels;
    Numbers costs, variances, means;
    Numbers gamma;    // as in the paper
    Numbers typical;  // the fitted tail, from the base level on
    Numbers floor;    // the least that q may be

  private:
    [[nodiscard]] Numbers chances(Numbers q) const;
    [[nodiscard]] double fewest_copies(const Numbers& q) const;

    bool stratified_;
    std::array<double, 2> tail_{};
    bool finite_ = true;
    std::optional<Level> max_level_;
    Level informed_;  // the last level whose q the pilot informs
};

}  // namespace umc::plan
