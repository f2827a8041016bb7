#include "plan/deepening.hpp"

#include "plan/foresight.hpp"

namespace umc::plan {
namespace {

// With no tolerance, a leg aims at the error that this many times the work would give.
constexpr double kOpenEnded = 4;
// A leg that would add more than this share to the work goes only half of the way, and at most
// doubles the work, so that the last one is sized on sound figures.
constexpr double kShortLeg = 0.25;
// The variances of levels that have yet to be drawn are taken to change as the last three have, by
// a factor in this range. They can rise, where quasi-random points gain much less on each level.
constexpr double kLeastNextVariance = 0.6, kMostNextVariance = 2;
// A level cannot be left out again. So until the last one has this many replicates, the draws that
// the present terms need anyway come first. They often show that its mean was only unlucky.
constexpr double kSettledReplicates = 32;
// The first replicates of a new level may take this share of the budget. If no level within reach
// is foreseen to be enough, they may take only the next amount, or as much as the run has so far.
constexpr double kDearestLevel = 1.0 / 16, kBlindLevelUnits = 1024;

double power_of_two_below(double x) { return std::exp2(std::floor(std::log2(x))); }

Standing standing_of(const State& state) {
    const Plan& plan = state.plan;
    Standing found{plan.base_level, state.widening(), plan.sizes};
    for (Index i = 0; i < plan.distribution.q.size() + kLookAhead; ++i) {
        found.draws.push_back(state.progress.totals.count(plan.level_of(i)));
        found.costs.push_back(state.problem.term_cost(plan.level_of(i), plan.base_level));
        if (i < plan.sizes.size()) continue;
        const double most = kDearestLevel * state.budget() / kFewestReplicates / found.costs[i];
        const double size = power_of_two_below(std::min(found.sizes[i - 1] / 2, most));
        found.sizes.push_back(std::max(size, kSmallestReplicate));
    }
    return found;
}

std::vector<Foresight> foresights(const State& state, const Standing& standing,
                                  const Truncation& known) {
    const Plan& plan = state.plan;
    const Totals& totals = state.progress.totals;
    const ErrorBar bar = state.error_bar();
    const Index terms = plan.distribution.q.size();
    const double room = std::max(state.budget() - state.progress.pilot_work, totals.work);
    const double least = state.target.has_tolerance() ? 0 : 1 / kOpenEnded;
    const double reach = std::sqrt(std::max(least, totals.work / room));
    std::vector<Foresight> found;
    for (Index k = 0; k < totals.outputs; ++k) {
        Numbers variances = variances_per_point(totals.terms, totals.replicates, k);
        const double sampled = sum_of(terms, [&](Index i) {
            return square(plan.weight(plan.level_of(i), k)) * variances[i] / standing.draws[i];
        });
        variances.resize(terms);
        if (sampled == 0) variances[0] = square(bar.error[k]) * standing.draws[0];
        const double change =
            std::clamp(std::sqrt(ratio(variances[terms - 1], variances[terms - 3])),
                       kLeastNextVariance, kMostNextVariance);
        while (variances.size() < standing.draws.size())
            variances.push_back(change * variances.back());
        // Whatever else is in the error bar is taken to fall along with the rest.
        for (double& own : variances) own *= ratio(square(bar.error[k]), sampled, 1);
        const double aim =
            std::max(state.target.tolerance(k, bar.estimate[k]), reach * bar.error[k]);
        found.emplace_back(standing, known, k, state.problem.facts.weak_rate, variances, aim);
    }
    return found;
}

// Returns the course that doubles the draws of the last term, and gives those before it as many.
Course clearer(const Standing& standing) {
    Numbers draws = standing.least(standing.terms()).draws;
    const double doubled = 2 * draws.back();
    for (Index i = 1; i < draws.size(); ++i) draws[i] = std::max(draws[i], doubled);
    return {draws, standing.work_to(draws)};
}

// Returns the part of a course to take next. Levels are added one at a time, since each may change
// it.
Course next_part(const Standing& standing, Course course, double done) {
    const Index terms = standing.terms();
    if (course.draws.size() <= terms) return course;
    course.draws.resize(terms + 1);
    const Numbers present(course.draws.begin(), course.draws.end() - 1);
    const double work = standing.work_to(present);
    const bool is_settled =
        standing.draws[terms - 1] >= kSettledReplicates * standing.sizes[terms - 1];
    return is_settled || work <= kShortLeg * done ? course : Course{present, work};
}

}  // namespace

void take_in_levels(State& state) {
    Plan& plan = state.plan;
    const auto count = [&](Index i) { return state.progress.totals.count(plan.level_of(i)); };
    const Index terms =
        std::max(first_of(plan.sizes.size(),
                          [&](Index i) { return count(i) < kFewestReplicates * plan.sizes[i]; }),
                 plan.distribution.q.size());
    // The distribution is only reported. It gives the share of the base level's draws that each
    // term has had.
    double share = 1;
    plan.distribution.q =
        each(terms, [&](Index i) { return share = std::min(share, ratio(count(i), count(0), 1)); });
}

Numbers next_replicates(State& state) {
    const Standing standing = standing_of(state);
    const Truncation known = state.truncation();
    const std::vector<Foresight> before = foresights(state, standing, known);
    state.plan.truncation.value().orders = {
        each(before.size(), [&](Index k) { return before[k].best_order(); })};
    // Another order moves the estimate, and with it a relative tolerance.
    const std::vector<Foresight> outputs = foresights(state, standing, known);
    const auto course_to = [&](Index terms) {
        Course course = standing.least(terms);
        for (const Foresight& own : outputs) course = own.provided_for(course);
        return course;
    };
    const Index terms = state.plan.distribution.q.size();
    const bool is_shallow = std::ranges::any_of(outputs, &Foresight::calls_for_depth);
    const Course probe = is_shallow ? standing.least(terms + 1) : clearer(standing);
    Course course = course_to(terms);
    const auto can_afford = [&](Index count) {
        return standing.least(count).work <= kDearestLevel * state.budget();
    };
    for (Index count = terms + 1; count <= terms + kLookAhead && can_afford(count); ++count)
        course = std::min(course, course_to(count));
    // The next leg will see further, so one that finds no way draws nothing but a new level. That
    // would only add noise if the last one shows nothing yet, and then it draws more of that one.
    const double patience = kBlindLevelUnits * state.problem.facts.unit_work;
    if (!course.is_enough && can_afford(terms + 1) &&
        probe.work <= std::max(patience, state.spent()))
        course = probe;
    const double done = state.progress.totals.work;
    course = next_part(standing, course, done);
    Numbers& sizes = state.plan.sizes;
    if (course.draws.size() > sizes.size()) {
        const double fitting = power_of_two_below(course.draws[terms] / kUsualReplicates);
        sizes.push_back(std::max(std::min(fitting, sizes.back()), standing.sizes[terms]));
    }
    const double share = course.work > kShortLeg * done ? std::min(0.5, done / course.work) : 1;
    return each(course.draws.size(), [&](Index i) {
        const double more = std::max(share * (course.draws[i] - standing.draws[i]),
                                     kFewestReplicates * sizes[i] - standing.draws[i]);
        return std::ceil(more / sizes[i]);
    });
}

}  // namespace umc::plan
