// The stopping rule: how many draws to make next. Each leg is sized from the rounds before it
// alone.
#pragma once

#include "plan/state.hpp"

namespace umc::plan {

// No leg starts once this share of a budget is gone.
inline constexpr double kSpent = 0.97;

// Returns by what factor the variance must still fall. `hopeful` takes the mean to be large.
double shortfall(const Target& target, const ErrorBar& bar, bool hopeful = false);
// Returns the work that the target would take in all.
double needed_work(const State& state, const ErrorBar& bar, bool hopeful = false);

class Schedule {
  public:
    // The call began `elapsed` seconds ago.
    Schedule(State& state, double elapsed);

    // Sets the next leg in the state, unless the run is over.
    void start_leg();
    // Returns a reason to start again with a deeper last level. It judges by the error that the run
    // will have once its next leg, if it has one, is made.
    [[nodiscard]] std::optional<Shallow> too_shallow() const;
    [[nodiscard]] bool out_of_time() const { return now() >= deadline_; }
    // Returns the draws that a run makes however small its budget.
    [[nodiscard]] double fewest() const { return state_.plan.sampling == Sampling::qmc ? 8 : 16; }
    // Returns the figure for a progress bar.
    [[nodiscard]] double fraction_done() const;

  private:
    void start_multilevel_leg();
    [[nodiscard]] bool has_searched() const;
    [[nodiscard]] bool may_dilute(const ErrorBar& bar) const;
    [[nodiscard]] bool lacks_evidence(const ErrorBar& bar) const;
    [[nodiscard]] bool rests_on_fewer_than(const ErrorBar& bar, const Numbers& counted,
                                           double draws) const;
    [[nodiscard]] bool is_hopeless(const ErrorBar& bar) const;
    [[nodiscard]] double wanted() const;
    [[nodiscard]] double draws_left() const;
    [[nodiscard]] double affordable() const;
    [[nodiscard]] double callback_rounds(double draws) const;

    State& state_;
    double started_, deadline_;
    double began_, work_before_;  // for the speed of this call
};

}  // namespace umc::plan
