// Carries a plan on to its target, in legs of whole rounds. Its tasks are drawn here, or are handed
// out and their tallies handed back. The bits are the same either way.
#pragma once

#include <deque>

#include "plan/ladder.hpp"
#include "plan/schedule.hpp"

namespace umc::plan {

class Run {
  public:
    // The call began `elapsed` seconds ago. Throws if the parts of the state do not fit together.
    Run(State given, double elapsed);
    Run(const Run&) = delete;

    // Asks the problem for its costs and its blind spots, which may take work.
    void prepare();
    // Takes up the leg that is unfinished, or starts the next. Rounds that were not whole are made
    // again. Returns a reason to give the run up, if its last level is too shallow.
    std::optional<Shallow> start_leg();
    // Returns the leg's next task, unless it has no more or a budget has run out.
    std::optional<Task> next_task();
    // Takes the tally of the oldest task that is out. Returns whether that made a round whole.
    bool add(const Tally& tally);
    // Makes the next tasks here, for about a second. Returns how many rounds that made whole, or
    // nothing if there were no tasks.
    std::optional<Index> draw();
    // Marks the run as unreliable, and drops the rest of the leg.
    void mark_unreliable();

    [[nodiscard]] const Job& job() const { return ladder_.value().job(); }

    State state;
    Schedule schedule;
    bool was_cut = false;  // whether a round was left out for its work

  private:
    bool begin_round();

    std::optional<Ladder> ladder_;
    // The rounds that have begun, with how many tasks of the last are out and of the first are
    // back.
    std::deque<Round> begun_;
    Index handed_out_ = 0, handed_back_ = 0;
    Tally tally_;  // of the first
    double begun_draws_ = 0, begun_work_ = 0;
};

}  // namespace umc::plan
