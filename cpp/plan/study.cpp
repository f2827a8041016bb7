#include "plan/study.hpp"

#include "plan/maps.hpp"

namespace umc::plan {
namespace {

// The first pilot. Its steps take about a tenth of a millisecond.
constexpr Work kFirstPilot{0x1p15, 2000};
// Of a budget of work, the most that the first pilot and all pilots may take; and of one of time.
constexpr double kFirstShare = 1.0 / 8, kWorkShare = 1.0 / 4, kTimeShare = 1.0 / 3;
// Limits on steps fall with a step's cost, but by no more than this factor.
constexpr double kSlowestStep = 16;

}  // namespace

Study::Study(const Problem& given, Target aim, Key key, Level lowest)
    : problem(given),
      facts(given.facts),
      target(std::move(aim)),
      pilot(given, key, std::min(lowest, facts.max_level.value_or(lowest))),
      budget(target.planned_budget(facts)),
      deadline_(now() + target.max_time * kTimeShare) {
    spend(std::min(limit(kFirstPilot) * facts.first_look, budget * kFirstShare));
}

double Study::room() const { return budget * kWorkShare; }

double Study::limit(Work amount) const {
    const double speed = std::max(facts.unit_work / kLargestUnit, 1 / kSlowestStep);
    return facts.work({amount.steps * speed, amount.draws});
}

void Study::spend(double amount, double deepest) {
    pilot.spend(amount, deepest);
    weigh(pilot.estimate, pilot.error);
}

bool Study::grow_to(double size, double deepest) {
    size = std::min(size, room());
    if (2 * work() >= size || !has_time()) return false;
    spend(std::min(size, kGrowth * pilot.work) - pilot.work, deepest);
    return true;
}

bool Study::deepen(double size, double at_least) {
    const Level level = model().top + 1;
    const double cost = problem.term_cost(level, pilot.lowest);
    const double draws =
        std::floor(std::max(model().observed.levels.back().draws, at_least / cost));
    if (work() + draws * cost > std::min(size, room()) || !has_time()) return false;
    pilot.probe({{level, static_cast<std::int64_t>(draws)}});
    weigh(pilot.estimate, pilot.error);
    return true;
}

void Study::weigh(const Numbers& estimate, const Numbers& error) {
    const Index outputs = facts.outputs;
    target.least_sizes = map_sizes(facts, estimate);
    const Numbers scales = each(outputs, [&](Index k) {
        if (target.has_tolerance()) return target.tolerance(k, std::abs(estimate[k]) + error[k]);
        const double first_step =
            pilot.differences.rows().empty() ? 0 : pilot.differences.first()[k].squares();
        return std::sqrt(pilot.spread[k] + first_step / pilot.values.first()[k].size());
    });
    double smallest = kInfinity;
    for (const double scale : scales) smallest = scale > 0 ? std::min(smallest, scale) : smallest;
    const Numbers weights =
        each(outputs, [&](Index k) { return square(ratio(smallest, scales[k], 1)); });
    const auto share = [&](Index k) { return weights[k] * square(pilot.error[k]); };
    const double crowd = ratio(sum_of(outputs, share), max_of(outputs, share), 1);
    allowed = target.has_tolerance() ? square(smallest) * crowd : 0;
    sized = !any_of(outputs, [&](Index k) {
        return target.tolerance(k, estimate[k]) < target.tolerance(k, kClear * error[k]);
    });
    refit(weights);
}

void Study::stop_at(Level last) {
    if (!std::exchange(last_, last)) refit(model().weights);
    model_ = whole_model->until(last);
}

void Study::refit(Numbers weights) {
    whole_model.emplace(pilot, std::move(weights), last_.has_value());
    model_ = last_ ? whole_model->until(*last_) : whole_model;
}

const Examination& Study::examination() {
    if (!examination_) examination_ = problem.examine();
    return *examination_;
}

const PerOutput& Study::severities() {
    if (!severities_) severities_ = problem.severities();
    return *severities_;
}

const std::optional<BlindSpots>& Study::blind_spots() {
    if (!blind_spots_) blind_spots_ = problem.blind_spots({});
    return *blind_spots_;
}

}  // namespace umc::plan
