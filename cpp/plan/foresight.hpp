// The draws that one output of a multilevel run will need, for its error and for its bias.
//
// A bound on the bias has two parts: what the means of the differences plainly show, and what their
// noise could hide. Only a deeper level cures the first, and more draws cure the second too.
#pragma once

#include "plan/bias.hpp"

namespace umc::plan {

// One way for a run to go on.
struct Course {
    Numbers draws;          // that each term will have had
    double work = 0;        // that is left to do
    bool is_enough = true;  // for the bias

    // The better of two courses is the lesser.
    bool operator<(const Course& other) const {
        return std::pair(!is_enough, work) < std::pair(!other.is_enough, other.work);
    }
};

// A run looks this many levels past its last one. A bound that falls slowly may need them all.
inline constexpr Index kLookAhead = 3;

// The terms that are in a run's estimate, and those that it looks ahead to.
struct Standing {
    Level base;
    double widening;  // the most by which the standard error may be reported larger
    Numbers sizes, draws = {}, costs = {};

    [[nodiscard]] Index terms() const { return draws.size() - kLookAhead; }
    [[nodiscard]] Level level(Index term) const { return base + static_cast<Level>(term); }
    // Returns the course that gives the first `count` terms their fewest replicates.
    [[nodiscard]] Course least(Index count) const;
    [[nodiscard]] double work_to(const Numbers& later) const;
};

class Foresight {
  public:
    // `variances` are for each point of each term, and `aim` is the standard error to reach. A bias
    // whose `order` is known may be extrapolated if the means show that order.
    Foresight(const Standing& standing, const Truncation& known, Index output,
              std::optional<double> order, Numbers variances, double aim);

    // Returns the course with the draws that this output needs too, extrapolated if that is
    // cheaper.
    [[nodiscard]] Course provided_for(const Course& course) const;
    // Returns the order with which the draws so far are best extrapolated, or 0 if they are not.
    [[nodiscard]] double best_order() const;
    // Returns whether the bias needs a deeper level, by a last mean that is clear of its noise.
    [[nodiscard]] bool calls_for_depth() const;

  private:
    [[nodiscard]] Course with_order(Course course, double order) const;
    [[nodiscard]] double variance(const Numbers& draws, double order) const;
    [[nodiscard]] Steps noise(const Numbers& draws) const;
    [[nodiscard]] double usual_bound(const Numbers& draws, double order) const;
    [[nodiscard]] double scale_to_show(const Numbers& shares, double order) const;
    [[nodiscard]] Level deepest() const { return standing_.level(standing_.terms() - 1); }
    [[nodiscard]] Numbers present() const {
        return {standing_.draws.begin(), standing_.draws.end() - std::ptrdiff_t{kLookAhead}};
    }

    const Standing& standing_;
    const Truncation& known_;
    Steps steps_;
    Numbers orders_;  // that it may be extrapolated with, after 0 for none
    double aim_;
    Numbers variances_;
};

}  // namespace umc::plan
