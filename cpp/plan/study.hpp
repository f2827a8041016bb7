// A pilot that grows on request, with its model of the levels weighted for a target.
#pragma once

#include "plan/model.hpp"
#include "plan/target.hpp"

namespace umc::plan {

// A pilot grows by this factor at most, before its model is fitted again.
inline constexpr double kGrowth = 4;
// The most that a pilot spends to settle a doubt, which takes about a fifth of a second.
inline constexpr Work kPatience{0x1p25, 0x1p20};

// Both the checks and the planner add to it.
class Study {
  public:
    // Makes the first pilot.
    Study(const Problem& given, Target aim, Key key, Level lowest);

    [[nodiscard]] const LevelModel& model() const { return *model_; }
    [[nodiscard]] double work() const { return pilot.work + other_work; }
    // Returns the most that all pilots together may take.
    [[nodiscard]] double room() const;
    [[nodiscard]] bool has_time() const { return now() < deadline_; }
    // Returns an amount of work, which is less for a model whose steps are slow.
    [[nodiscard]] double limit(Work amount) const;
    [[nodiscard]] double tolerance(Index k) const { return target.tolerance(k, pilot.estimate[k]); }

    // Adds this much to the pilot, on levels up to `deepest`.
    void spend(double amount, double deepest = kInfinity);
    // Takes one step towards a pilot of this size. Returns false if it would not even double.
    bool grow_to(double size, double deepest = kInfinity);
    // Adds the next level alone, with as many draws as the last or as `at_least` work buys. Returns
    // false if that would take the pilot past this size.
    bool deepen(double size, double at_least = 0);
    // Weights each output by how tight its target is, and refits the model.
    void weigh(const Numbers& estimate, const Numbers& error);
    // From now on, the model is that of a run with this last level.
    void stop_at(Level last);

    // The problem is asked for each of these once.
    const Examination& examination();
    const PerOutput& severities();
    const std::optional<BlindSpots>& blind_spots();

    const Problem& problem;
    const Facts& facts;
    Target target;
    Pilot pilot;
    double budget;
    double other_work = 0;  // done for the plan's sake, outside this pilot
    // The weighted variance at which the output that is furthest from its target meets it.
    double allowed = 0;
    bool sized = false;  // whether the estimate is good enough to turn rtol into an error
    std::optional<LevelModel> whole_model;  // with the levels past a last one

  private:
    void refit(Numbers weights);

    double deadline_;
    std::optional<Level> last_;
    std::optional<LevelModel> model_;
    std::optional<Examination> examination_;
    std::optional<PerOutput> severities_;
    std::optional<std::optional<BlindSpots>> blind_spots_;
};

}  // namespace umc::plan
