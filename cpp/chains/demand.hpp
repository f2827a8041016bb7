// What a job asks of the chains, as the outputs at some of their points show it.
#pragma once

#include "chains/posterior.hpp"
#include "plan/target.hpp"

namespace umc::chains {

class Demand {
  public:
    Demand() = default;
    Demand(Posterior& posterior, const Target& target, std::span<const Point> points,
           double steps_per_draw);

    // Returns the share of the mass that a run could miss without harm.
    [[nodiscard]] double harmless_mass() const;
    // Returns whether this share of the mass, with these outputs, would move a mean harmfully. An
    // output that has not varied is left to the planner, which looks for rare events itself.
    [[nodiscard]] bool is_moved_by(double share, const Numbers& outputs) const;

    // The shortest run is worth about this many independent draws.
    static constexpr double kFewestDraws = 1000;
    double draws = kFewestDraws;  // independent ones that the job is worth

  private:
    Numbers means_, errors_;  // that the run will end with
};

}  // namespace umc::chains
