// Pilot runs: the moments from which a level distribution is chosen.
#pragma once

#include <vector>

#include "estimators/record.hpp"
#include "moments/moments.hpp"
#include "parallel/threads.hpp"
#include "scheme/scheme.hpp"

namespace umc {

// `count` draws of all the `levels` together, each costing `cost` work units.
struct Probe {
    std::vector<Level> levels;
    std::int64_t count = 0;
    double cost = 0;
    UMC_FIELDS(levels, count, cost)
};

// Tables by level. `differences` and `gaps` start at the probe's second level.
struct Survey {
    MomentTable values;       // Y_l
    MomentTable differences;  // the difference that ends at l
    MomentTable remainders;   // the sum of the terms from l on; the first term is Y itself
    MomentTable gaps;         // Y_l - Y_(l-1) less that difference, whose mean must be zero
};

std::vector<Survey> run_probes(const Scheme& scheme, const std::vector<Probe>& probes, Key key,
                               std::uint64_t round, const Threads& threads);

// The paper's eta-bar (section 4.1) and eta-tilde (section 4.4) for one output, each ending in 0.
std::vector<double> eta_bar(const Survey& survey, std::size_t output);
std::vector<double> eta_tilde(const Survey& survey, std::size_t output);

}  // namespace umc
