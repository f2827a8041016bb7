// The coupled sum, the independent sum and the single term (Rhee and Glynn 2015).
#pragma once

#include <vector>

#include "estimators/record.hpp"
#include "moments/moments.hpp"
#include "parallel/threads.hpp"
#include "scheme/scheme.hpp"

namespace umc {

UMC_ENUM(Estimator, coupled, independent, single)

// What the tasks of a run have in common. Term 0 is Y at levels[0], and term i the difference
// between levels[i] and levels[i - 1].
struct Job {
    Estimator estimator{};
    std::vector<Level> levels;
    std::vector<double> weights;  // 1 / P(N >= i), or 1 / P(N = i) for the single term
    Key key{};
    std::size_t quasi_terms = 0;  // the leading terms that are drawn with quasi-random points
    UMC_FIELDS(estimator, levels, weights, key, quasi_terms)
};

// The copies of a round that have N = depth. The round lists its copies deepest first, and
// these start at `position` in that list.
struct Stratum {
    std::size_t depth = 0;
    std::int64_t count = 0, position = 0;
    double cost = 0;  // of one copy, in work units
    UMC_FIELDS(depth, count, position, cost)
};

// A pure function of the key: its result does not depend on where or when it is run.
struct Task {
    std::uint64_t round = 0, index = 0;
    std::vector<Stratum> strata;
    UMC_FIELDS(round, index, strata)

    [[nodiscard]] double units() const {
        double sum = 0;
        for (const Stratum& stratum : strata)
            sum += static_cast<double>(stratum.count) * stratum.cost;
        return sum;
    }
};

struct Tally {
    MomentTable copies;  // of Z, by the level of its last term
    MomentTable terms;   // of the unweighted terms, by level
};

// If time runs out, returns the tallies of the leading tasks that are whole, or throws if none is.
// Quasi-random terms need `sobol`. If `copies` is set, it receives each Z at position * outputs +
// output.
std::vector<Tally> run_tasks(const Scheme& scheme, const Job& job, const std::vector<Task>& tasks,
                             const Sobol* sobol, const Threads& threads, double* copies = nullptr);

}  // namespace umc
