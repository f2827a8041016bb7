// What draws of the differences show level by level, and the rates that are fitted to it.
#pragma once

#include "plan/problem.hpp"

namespace umc::plan {

// A sum of squares says nothing of its own accuracy until it rests on this many draws.
inline constexpr double kTrustedDraws = 3;
// A slope needs this many points for their scatter to check it.
inline constexpr Index kFewestPoints = 3;
// Variances must fall this much faster than costs grow to be told from the borderline.
inline constexpr double kSafeSurplus = 1.12;
// By Markov's inequality, chance seldom makes a mean square this many times its expectation.
inline constexpr double kSurprise = 30;

// Returns the scale on which a rate is a slope of log2: the level, or log2(level + 1).
inline double axis(Level level, bool geometric) {
    return geometric ? real(level) : std::log2(real(level) + 1);
}

// Returns whether a sequence is geometric, from how much its logarithm moves over two doublings of
// the level. The second move is then twice the first, and for a power it is the same.
inline bool looks_geometric(double first, double second) { return second > 1.5 * first; }

// The cost of a difference grows as 2^(rate level), or else as (level + 1)^rate.
struct CostLaw {
    bool geometric = true;
    double rate = 1;

    explicit CostLaw(const Problem& problem);
    [[nodiscard]] double x(Level level) const { return axis(level, geometric); }
    // Returns the decay of E[difference^2] beyond which the sum of sqrt(variance cost) converges.
    // `incremental` says that a level costs only what it adds to the one before, as in the coupled
    // sum, and that differences are uncorrelated.
    [[nodiscard]] double needed(bool incremental) const {
        return geometric ? rate : std::max(rate - incremental, 0.0) + 2;
    }
};

// A fitted exponent and its standard error.
struct Rate {
    double value = 0, error = 0;
    UMC_FIELDS(value, error)
};

struct Measured {
    double x, value, draws;  // the last is the inverse of the squared relative error
};

// Returns the r in value ~ 2^(-r x), from the finer half of the points that can be trusted.
std::optional<Rate> fit_decay(std::vector<Measured> points);

// The differences, with the outputs weighted and summed.
class Observed {
  public:
    struct Difference {
        Level level;
        double draws;
        double square;     // E[difference^2]
        double mean;       // negative if it draws the outputs towards zero
        double effective;  // the draws that `square` rests on, or 0 if it is only rounding
    };
    std::vector<Difference> levels;

    // `value` and `spread` are the mean and the variance of each output's Y. With `values` leading
    // outputs, the others are their derivatives, and may be discontinuous at kinks that no draw has
    // straddled.
    Observed(const MomentTable& differences, const Numbers& weights, const Numbers& value,
             const Numbers& spread, Index values = 0);

    // Returns the last level that shows more than rounding.
    [[nodiscard]] std::optional<Level> last_seen() const;
    [[nodiscard]] bool finest_is_seen() const {
        return !levels.empty() && levels.back().effective > 0;
    }
    // Returns whether too few levels follow the last growth to show a decay.
    [[nodiscard]] bool is_rising() const {
        return peak_ > 0 && peak_ + kFewestPoints > levels.size();
    }
    [[nodiscard]] std::optional<Rate> decay(bool geometric) const;
    // Returns whether the finest differences are zero where a slow decay would have left some.
    [[nodiscard]] bool vanishes(const CostLaw& law) const;

  private:
    Index peak_ = 0;  // the last level at which differences grew. Only later ones tell the rate
};

}  // namespace umc::plan
