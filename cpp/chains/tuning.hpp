// Setting up Metropolis' chains for a job: their proposals, their starts and their lag.
//
// The modes and their curvatures give a first mixture. A crowd of chains then runs in stages, and
// after each one the mixture is fitted to where they went. Any outcome is unbiased, since every
// design leaves the posterior invariant, and the run's chains are fresh ones.
#pragma once

#include "chains/pairs.hpp"
#include "plan/target.hpp"

namespace umc::chains {

// Why no error bar will hold: pairs wait so long that the chains may not have seen all of the mass,
// a budget ran out while they still did, or a mode moves an output but is too light to be visited.
UMC_ENUM(Doubt, stuck, short_budget, light_mode)

struct Tuned {
    Design design;
    Timing timing;
    Meetings seen;    // by the last stage
    double work = 0;  // of the whole tuning
    Index modes = 0;
    std::optional<Doubt> doubt;
    UMC_FIELDS(design, timing, seen, work, modes, doubt)
};

Tuned tune(Posterior& posterior, const Target& target, Variates& random);

}  // namespace umc::chains
