// The coupled sum, the independent sum and the single term (Rhee and Glynn 2015).
#pragma once

#include <vector>

#include "moments/moments.hpp"
#include "parallel/threads.hpp"
#include "scheme/scheme.hpp"

namespace umc {

enum class Estimator : std::uint8_t { coupled, independent, single };

// Term 0 is Y at levels[0], and term i the difference between levels[i] and levels[i - 1].
struct Ladder {
    Estimator estimator;
    std::vector<Level> levels;
    std::vector<double> weights;  // 1 / P(N >= i), or 1 / P(N = i) for the single term
};

// The copies of a round that have N = depth. The round lists its copies deepest first, and
// these start at `position` in that list.
struct Stratum {
    std::size_t depth;
    std::int64_t count, position;
    double cost;  // of one copy, in work units
};

// A pure function of the key: its result does not depend on where or when it is run.
struct Task {
    std::uint64_t round, index;
    std::vector<Stratum> strata;
};

struct Tally {
    MomentTable copies;  // of Z, by the level of its last term
    MomentTable terms;   // of the unweighted terms, by level
};

struct Sampling {
    Key key;
    const Sobol* sobol = nullptr;  // null for pseudo-random sampling
    std::size_t quasi_terms = 0;   // the leading terms that use it
    double* copies = nullptr;      // if set, receives each Z at position * outputs + output
};

// If time runs out, returns the tallies of the leading tasks that are whole, or throws if none is.
std::vector<Tally> run_tasks(const Scheme& scheme, const Ladder& ladder,
                             const std::vector<Task>& tasks, const Sampling& sampling,
                             const Threads& threads);

}  // namespace umc
