#include "plan/trial.hpp"

#include "plan/maps.hpp"

namespace umc::plan {
namespace {

// The levels that a trial leaves out can still shift the mean by about this share.
constexpr double kLeftOut = 0.005;

}  // namespace

Trial::Trial(const Problem& problem, Key key, std::uint64_t index, const std::vector<Level>& levels,
             const Numbers& points) {
    const Index depths = levels.size();
    const Job job{Estimator::single, levels, Numbers(depths, 1), key, depths};
    std::vector<Stratum> strata;
    for (Index i = depths; i-- > 0;) {
        const double cost =
            i == 0 ? problem.cost({levels[0]}) : problem.cost({levels[i - 1], levels[i]});
        work += kTrialReplicates * points[i] * cost;
        strata.push_back({i, static_cast<std::int64_t>(points[i]), 0, problem.facts.units(cost)});
    }
    std::vector<Task> tasks;
    while (tasks.size() < kTrialReplicates)
        tasks.push_back({index * kTrialReplicates + tasks.size(), 0, strata});
    problem.budget->spend(work);
    const std::vector<Tally> tallies = problem.run(job, tasks);
    if (tallies.size() < tasks.size()) throw OutOfTime();

    MomentTable totals;
    for (const Tally& tally : tallies) {
        draws.merge(tally.terms);
        Numbers sums(problem.facts.outputs);
        for (const auto& [level, row] : tally.terms.rows()) {
            for (Index k = 0; k < row.size(); ++k)
                means.add(level, k, {1, row[k].mean}), sums[k] += row[k].mean;
        }
        for (Index k = 0; k < sums.size(); ++k) totals.add(0, k, {1, sums[k]});
    }
    for (MomentTable* table : {&draws, &means, &totals}) level_up_maps(problem.facts, *table);
    for (const Moments& own : totals.first()) {
        estimate.push_back(own.mean);
        error.push_back(std::sqrt(own.variance() / own.size()));
    }
}

bool Trial::inform(Study& study) const {
    study.other_work += work;
    if (any_of(error.size(), [&](Index k) { return error[k] >= study.pilot.error[k]; }))
        return false;
    study.weigh(estimate, each(error.size(), [&](Index k) {
                    return std::max(error[k], kLeftOut * std::abs(estimate[k]));
                }));
    return true;
}

}  // namespace umc::plan
