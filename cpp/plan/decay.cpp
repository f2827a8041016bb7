#include "plan/decay.hpp"

namespace umc::plan {
namespace {

// This many draws without one difference show that a level is exact, as far as a pilot can.
constexpr double kDrawsToRuleOut = 4000;
// By how many standard errors a fitted rate must clear the bar. The less that is known of a scheme,
// the more evidence it takes, and a proven one has the benefit of the doubt.
constexpr double kDoubtIfProven = -1.5, kDoubtIfDeclared = 2;
// A fitted rate this close to the declared one is taken to be it. Coarse levels are off by that.
constexpr double kSameRate = 0.2;
// A user's tail must be this much heavier than the borderline, which rounding could pass.
constexpr double kTailMargin = 0.99;
// A user's q that falls by more than this in one level may starve it, so a pilot takes a look.
constexpr double kSteep = 0.01;

// Returns whether an unbounded q falls geometrically, and its rate on that scale.
std::pair<bool, double> tail_rate(const Distribution& given) {
    if (given.tail) {
        const auto [fall, power] = *given.tail;
        return {fall < 1, fall < 1 ? -std::log2(fall) : -power};
    }
    const Level start = given.smooth_from() + 16;  // by then the formula has its final shape
    const auto log_q = [&](Level i) { return std::log2(std::max(given.survival(i - 1), kTiny)); };
    const double early = log_q(start) - log_q(2 * start),
                 late = log_q(2 * start) - log_q(4 * start);
    if (looks_geometric(early, late)) return {true, late / real(2 * start)};
    return {false, late};
}

}  // namespace

Finding rate_finding(const LevelModel& model) {
    const Facts& facts = *model.facts;
    const Observed& seen = model.observed;
    if (facts.max_level) {
        // A chain is followed until its differences are gone, so that the plan can start there.
        return {!(facts.is_contractive && model.top < *facts.max_level && seen.finest_is_seen())};
    }
    if (!any_of(seen.levels.size(), [&](Index i) { return seen.levels[i].square > 0; })) {
        return {facts.rate_is_proven || seen.levels.at(0).draws >= kDrawsToRuleOut};
    }
    if (model.has_died_out) return {true};
    // Chains that still differ, too seldom to show a rate, may be in modes that they rarely leave.
    if (seen.is_rising() || (facts.is_contractive && !model.fit)) {
        return {false, Reason{Cause::still_rising, {real(model.top)}}};
    }
    if (!model.fit) return {facts.rate_is_proven};
    const auto [rate, error] = *model.fit;
    const double doubt = facts.rate_is_proven ? kDoubtIfProven
                         : facts.rate         ? kDoubtIfDeclared
                                              : kClear;
    const double bar = kSafeSurplus * model.needed;
    // Under a chain's fast mode there may be a slow one, until the differences are gone.
    if (rate - doubt * error > bar) return {!facts.is_contractive};
    // If the pilot can grow no further, half of that evidence has to do.
    const bool doubtful = rate - doubt / 2 * error < model.needed || (doubt > 0 && rate < bar);
    return {false, doubtful ? Defect(slow_decay(*model.fit, model.needed)) : Defect()};
}

Finding distribution_finding(const LevelModel& model, const Distribution& given,
                             Estimator estimator) {
    const Facts& facts = *model.facts;
    const Observed& seen = model.observed;
    if (given.is_truncated() || facts.max_level || !seen.last_seen()) return {true};
    if (seen.is_rising()) return rate_finding(model);
    auto [geometric, needed] = tail_rate(given);
    std::optional<Rate> fit = seen.decay(geometric);
    bool settled = false;
    if (geometric && facts.rate &&
        (!fit || std::abs(fit->value - *facts.rate) < std::max(kClear * fit->error, kSameRate))) {
        settled =
            facts.rate_is_proven || (fit && fit->value - kDoubtIfDeclared * fit->error > needed);
        fit = Rate{*facts.rate, 0};
    } else if (fit) {
        const bool adds_up = estimator == Estimator::coupled ? model.coherent : model.biased;
        if (!geometric) needed += adds_up || estimator == Estimator::single ? 2 : 1;
        settled = fit->value - kClear * fit->error > needed;
    } else {
        return {seen.vanishes(model.law)};
    }
    if (needed < std::min(fit->value - fit->error, kTailMargin * fit->value)) return {settled};
    return {settled, Reason{Cause::light_tail, {needed, fit->value}}};
}

bool is_plainly_sound(const Facts& facts, const Distribution& given) {
    // No run gets past level 64 of a distribution with a steep fall further on.
    for (Level i = 1; i <= std::min<Level>(given.smooth_from(), 64) + 1; ++i) {
        const double q = given.survival(i);
        if (q > 0 && q < kSteep * given.survival(i - 1)) return false;
    }
    if (given.is_truncated() || facts.max_level) return true;
    const auto [geometric, rate] = tail_rate(given);
    // With no randomness, a run cannot tell that the levels which it did not draw would differ.
    return facts.rate_is_proven && !facts.is_constant() && geometric &&
           rate < kTailMargin * facts.rate.value_or(0);
}

Defect late_defect(const Problem& problem, const MomentTable& terms, const Numbers& estimate,
                   const Numbers& error) {
    const Facts& facts = problem.facts;
    if (facts.rate_is_proven || facts.is_contractive || facts.max_level) return {};
    const Numbers weights =
        each(facts.outputs, [&](Index k) { return ratio(1, square(error[k])); });
    const Numbers spread =
        each(facts.outputs, [&](Index k) { return terms.first()[k].variance(); });
    const Observed seen(single_steps(terms), weights, estimate, spread);
    const CostLaw law(problem);
    const std::optional<Rate> fit = seen.decay(law.geometric);
    const double needed = law.needed(facts.nested);
    if (!fit || fit->value + kClear * fit->error > kSafeSurplus * needed || seen.vanishes(law))
        return {};
    return slow_decay(*fit, needed);
}

}  // namespace umc::plan
