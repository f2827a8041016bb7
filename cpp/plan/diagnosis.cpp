#include "plan/diagnosis.hpp"

namespace umc::plan {
namespace {

// With 20 levels, a consistent scheme passes this many standard errors once in 7,000 tries.
constexpr double kInconsistent = 4.5;
// The draws that a figure with no noise counts for. Two means are the same to one part in this
// many.
constexpr double kExact = 1e12;

// Returns the larger z-score of two tests of the difference that ends at `level`.
// Each allows for one draw that moves by the whole `severity`, since a mean may rest on rarer ones.
double consistency_at(const Pilot& pilot, Level level, Index k, double severity) {
    if (!pilot.problem.facts.nested || level == pilot.lowest) return std::nan("");
    const Moments &gap = pilot.gaps.rows().at(level)[k],
                  &own = pilot.values.rows().at(level - 1)[k];
    const Moments& again = pilot.below.rows().at(level)[k];
    const double slack =
        (square(own.mean) + own.variance()) / square(kExact) + square(severity / own.size());
    const double paired = ratio(gap.mean, std::sqrt(gap.variance() / gap.size() + slack));
    const double apart = ratio(again.mean - own.mean,
                               std::sqrt((own.variance() + again.variance()) / own.size() + slack));
    return std::abs(paired) > std::abs(apart) ? paired : apart;
}

}  // namespace

Diagnosis::Diagnosis(const Problem& problem, Key key, Level first, Level last, std::int64_t draws) {
    Pilot pilot(problem, key, first);
    std::map<Level, std::int64_t> counts;
    for (Level level = first; level <= last; ++level) counts[level] = draws;
    pilot.probe(counts, last, draws);
    // Several outputs count equally, and one keeps its own scale.
    const Index outputs = problem.facts.outputs;
    const LevelModel model(pilot, each(outputs, [&](Index k) {
                               return outputs == 1 ? 1 : ratio(1, real(outputs) * pilot.spread[k]);
                           }));
    tabulate(pilot);
    fit_rates(pilot, model);
    finiteness = judge(problem, model);
    for (const Estimator estimator :
         {Estimator::coupled, Estimator::independent, Estimator::single}) {
        if (estimator == Estimator::coupled && !problem.facts.nested) continue;
        const Candidate best = Terms::best(model, estimator, false, true).candidate();
        const double product = best.finite && !reason ? best.work_variance() : kInfinity;
        predictions.push_back({estimator, best.base_level, product});
    }
}

void Diagnosis::tabulate(const Pilot& pilot) {
    MomentTable terms = pilot.differences;
    terms.add(pilot.lowest, pilot.values.first());
    const PerOutput severities = pilot.problem.severities();
    double worst = kInconsistent;
    for (const auto& [level, row] : terms.rows()) {
        Term& term = levels.emplace_back();
        term.level = level, term.cost = pilot.problem.term_cost(level, pilot.lowest);
        for (Index k = 0; k < row.size(); ++k) {
            const Moments& own = row[k];
            term.mean.push_back(own.mean), term.variance.push_back(own.variance());
            term.kurtosis.push_back(ratio(own.size() * (own.m4 / own.m2), own.m2, std::nan("")));
            const double score = std::abs(
                term.consistency.emplace_back(consistency_at(pilot, level, k, severities[k])));
            if (score > worst) worst = score, inconsistent = level - 1;
        }
    }
}

void Diagnosis::fit_rates(const Pilot& pilot, const LevelModel& model) {
    std::vector<Measured> weak, strong, dear;
    for (const Observed::Difference& seen : model.observed.levels) {
        const MomentTable::Row& row = pilot.differences.rows().at(seen.level);
        const double x = model.law.x(seen.level),
                     variance = weighted(row, model.weights, &Moments::variance);
        const double squared_mean =
            sum_of(row.size(), [&](Index k) { return model.weights[k] * square(row[k].mean); });
        // A mean is fitted only where it stands clear of zero.
        const double clarity = std::min(ratio(squared_mean * seen.draws, variance, kExact), kExact);
        if (seen.effective > 0 && clarity >= square(kClear))
            weak.push_back({x, std::sqrt(squared_mean), clarity});
        strong.push_back({x, variance, seen.effective});
        dear.push_back({x, 1 / model.levels[model.index(seen.level)].cost, kExact});
    }
    rates = {fit_decay(weak), fit_decay(strong), fit_decay(dear)};
    geometric = model.law.geometric;
}

Finiteness Diagnosis::judge(const Problem& problem, const LevelModel& model) {
    if (problem.facts.max_level) return Finiteness::few_levels;
    const std::optional<Rate>& fit = model.fit;
    const double bar = kSafeSurplus * model.needed;
    reason = stated_defect(problem.examine());
    if (!reason && model.observed.vanishes(model.law)) return Finiteness::vanishing;
    if (!reason && fit && fit->value + fit->error < bar) reason = slow_decay(*fit, model.needed);
    if (reason) return Finiteness::infinite;
    return fit && fit->value - 2 * fit->error >= bar ? Finiteness::falling : Finiteness::unclear;
}

}  // namespace umc::plan
