// From a problem and a target to a plan, with a pilot that grows with the job.
#pragma once

#include "plan/chooser.hpp"
#include "plan/inspection.hpp"
#include "plan/tilting/choice.hpp"

namespace umc::plan {

// A run that was given up because its levels must stop, and deeper than they did.
struct Shallow {
    Level last_level = 0;
    std::optional<Truncation> known;
    UMC_FIELDS(last_level, known)
};

struct Planned {
    Plan plan;
    Defect defect;
    double work = 0;
    UMC_FIELDS(plan, defect, work)
};

class Planner {
  public:
    // Makes the first pilot, from the `lowest` level on, unless the user's options need none.
    // `spent` is the work of any earlier pilot for the same run.
    Planner(Problem problem, const Target& target, Options options, Keys keys, Level lowest,
            double spent);
    Planner(const Planner&) = delete;

    // Between the first pilot and the plan, a change of drift may be searched for.
    std::optional<FittedTilt> find_tilt();
    [[nodiscard]] double work() const { return study_ ? study_->work() : 0; }

    Planned plan(const std::optional<Shallow>& shallow);

  private:
    [[nodiscard]] Chooser chooser() { return {*study_, options_}; }
    // Each of these is an amount of work, for a candidate.
    double needed_work(const Candidate& best);
    double least_work(const Candidate& best);
    double job(const Candidate& best);
    double first_leg(const Candidate& best);

    bool grow_until_sized(double patience, double deepest);
    Plan cheapest();
    Plan unreliable();
    Plan truncated(const Shallow& earlier);
    Truncation choose_last_level(const std::optional<Truncation>& earlier, Level least);
    double truncated_job(const Candidate& best);
    std::optional<Plan> replicates(const Candidate& best);
    Plan copies(const Candidate& best);

    Problem problem_;
    Options options_;
    Keys keys_;
    std::optional<Study> study_;
    std::optional<Inspection> inspection_;
};

}  // namespace umc::plan
