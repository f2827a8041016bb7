// Level-by-level statistics of a problem, and what they imply.
#pragma once

#include "plan/decay.hpp"
#include "plan/terms.hpp"

namespace umc::plan {

UMC_ENUM(Finiteness, few_levels, vanishing, falling, unclear, infinite)

struct Diagnosis {
    // `consistency` is a z-score of whether the level below has the same mean as the coarse side of
    // the difference as it has by itself.
    struct Term {
        Level level = 0;
        Numbers mean, variance, kurtosis;
        double cost = 0;
        Numbers consistency;
        UMC_FIELDS(level, mean, variance, kurtosis, cost, consistency)
    };
    struct Rates {
        std::optional<Rate> weak, variance, cost;
        UMC_FIELDS(weak, variance, cost)
    };
    // The best that an estimator can do with i.i.d. sampling.
    struct Prediction {
        Estimator estimator{};
        Level base_level = 0;
        double work_x_variance = 0;
        UMC_FIELDS(estimator, base_level, work_x_variance)
    };

    Diagnosis() = default;
    // Draws each level from `first` to `last` `draws` times.
    Diagnosis(const Problem& problem, Key key, Level first, Level last, std::int64_t draws);

    std::vector<Term> levels;
    std::optional<Level> inconsistent;  // the level that is least consistent, if it is clearly not
    Rates rates;
    bool geometric = true;
    Finiteness finiteness = Finiteness::unclear;  // of the variance and the cost
    Defect reason;                                // why they are infinite
    std::vector<Prediction> predictions;
    UMC_FIELDS(levels, inconsistent, rates, geometric, finiteness, reason, predictions)

  private:
    void tabulate(const Pilot& pilot);
    void fit_rates(const Pilot& pilot, const LevelModel& model);
    Finiteness judge(const Problem& problem, const LevelModel& model);
};

}  // namespace umc::plan
