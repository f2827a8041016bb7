// The best candidate that the user's options leave open, for a study as it stands.
#pragma once

#include "plan/plan.hpp"
#include "plan/terms.hpp"

namespace umc::plan {

struct Chooser {
    Study& study;
    const Options& options;

    // Unless the user asked for i.i.d. copies, pseudo-random ones are stratified.
    [[nodiscard]] bool stratified() const { return options.sampling != Sampling::iid; }

    // Returns an estimator's terms from its best base level.
    [[nodiscard]] Terms terms(Estimator estimator) const {
        const auto best_with = [&](double least) {
            return Terms::best(study.model(), estimator, stratified(), !options.base_level, least);
        };
        Terms found = best_with(0);
        if (!may_remember(study.facts)) return found;
        const auto [cost, variance] = found.cost_and_variance(found.optimal_q());
        return best_with(least_survival(study, cost, variance));
    }

    // Returns the best way to run with pseudo-random copies.
    [[nodiscard]] Candidate best() const {
        using enum Estimator;
        if (options.estimator) return terms(*options.estimator).candidate(options.distribution);
        std::vector<Candidate> found;
        if (study.facts.nested) found.push_back(terms(coupled).candidate());
        found.push_back(terms(independent).candidate());
        // Stratified, the single term is the independent sum.
        if (!stratified()) found.push_back(terms(single).candidate());
        return std::ranges::min(found, {}, [](const Candidate& own) {
            return std::pair(!own.finite, own.work_variance());
        });
    }
};

// Returns whether quasi-random replicates were asked for, or might shorten a job of this much work.
bool are_replicates_worth_trying(const Chooser& chooser, double job);
// Returns a plan of replicates, from a pilot of their own, unless sampling="auto" would do better
// with the `plain` candidate, whose job is `plain_job`. An error bar needs `least_work`.
std::optional<Plan> plan_replicates(const Chooser& chooser, Key key, const Candidate& plain,
                                    double plain_job, double least_work);

}  // namespace umc::plan
