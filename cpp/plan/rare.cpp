#include "plan/rare.hpp"

namespace umc::plan {
namespace {

// A pilot has seen an event once its variance rests on this many draws.
constexpr double kSeen = 6;
// The rule of three, as a standard error: 1.96 of these make three events.
constexpr double kMissedEvents = 1.53;
// Rounding left up to 3e-13 of the severity in a knock-in on 52 dates. This allows for longer
// paths.
constexpr double kRoundingShare = 1e-10;
// The bound may take this share of the error that is aimed at. In squares that is a ninth.
constexpr double kShareOfAim = 1.0 / 3;
// How long to look: about a fifth of a second.
constexpr Work kLongestLook{0x1p25, 0x1p18};
// For a fixed n, at most this share of the run, or else a few milliseconds.
constexpr double kShareOfRun = 0.25;
constexpr Work kBriefLook{0x1p20, 0x1p12};
// A lasting event moves an output by this many deviations, or as much as its own rare values do.
constexpr double kLastingSwing = 3;
// A run takes the whole paths that keep the error of one such event to this share of the standard
// error. That widens the error bar by 7%, and an event that moves the mean by z standard errors is
// missed with the chance exp(-2.7 z). Whole paths may take half of the budget.
constexpr double kLastingShare = 3.0 / 8;

}  // namespace

bool is_only_rounding(const Variation& draws, double severity) {
    return draws.swing() > 0 && draws.swing() < kRoundingShare * severity;
}

Rarity::Rarity(Study& study)
    : level(std::min(std::max(study.pilot.lowest, study.facts.reaching_level), study.model().top)),
      looks(Variation(study.pilot.values, 0, level).draws) {
    const double chance = study.examination().event_chance;
    const bool event_is_due = looks * chance >= kSeen;
    for (Index k = 0; k < study.facts.outputs; ++k) {
        const Variation values(study.pilot.values, k, level),
            steps(study.pilot.differences, k, level);
        const Index own = study.facts.value_of(k);
        const bool thin = values.effective() < kSeen ||
                          (chance < 1 && is_only_rounding({study.pilot.values, own, level},
                                                          study.severities()[own]));
        const bool thin_steps = steps.draws > 0 ? steps.effective() < kSeen : thin;
        bool open = (thin || thin_steps || !event_is_due) && !study.facts.constant.has(k);
        double severity = 0;
        if (open && study.severities()[k] > 0) {
            severity = kMissedEvents * study.severities()[k];
        } else {
            // With nothing to bound, all that a pilot can ask is to see the output vary.
            open = open && thin && thin_steps;
        }
        severities.values.push_back(severity), unresolved.values.push_back(open);
    }
}

void look_for_rare_events(Study& study) {
    const Target& target = study.target;
    double patience = study.limit(kLongestLook);
    if (target.has_n() && !target.has_tolerance()) {
        const double run = target.n * study.problem.cost({study.pilot.lowest});
        patience = std::min(patience, std::max(kShareOfRun * run, study.limit(kBriefLook)));
    }
    // A search for a drift is no look, so it must not use up the patience.
    patience = std::max(patience, kGrowth * study.other_work);
    while (true) {
        const Rarity found(study);
        const bool matters = any_of(study.facts.outputs, [&](Index k) {
            const double aim =
                std::max(std::sqrt(study.pilot.spread[k] / target.n), study.tolerance(k));
            const double severity = found.severities[k];
            return found.unresolved.has(k) &&
                   !(severity > 0 && severity <= kShareOfAim * aim * found.looks);
        });
        // The coarsest levels that can show them are the cheapest place to look.
        const double deepest = study.facts.native ? real(found.level + 2) : kInfinity;
        if (!matters || !study.grow_to(std::min(patience, kGrowth * study.work()), deepest)) return;
    }
}

double draws_to_resolve(Study& study, double draws) {
    if (!study.target.has_tolerance() || !study.blind_spots()) return draws;
    const double least = std::max(draws, kShortestRun);
    double needed = least;
    for (Index k = 0; k < study.facts.outputs; ++k) {
        const double aim = square(study.tolerance(k));
        while (needed < kMostCopies && study.blind_spots()->squared_error(k, needed) > aim)
            needed *= 2;
    }
    return needed > least ? needed : draws;
}

Numbers lasting_swings(const Study& study) {
    return each(study.facts.outputs, [&](Index k) {
        const Variation values(study.pilot.values, k), below(study.pilot.below, k);
        const double own = ratio(values.fourths + below.fourths, values.squares + below.squares);
        return std::sqrt(std::max(square(kLastingSwing) * study.pilot.spread[k], own));
    });
}

double least_survival(const Study& study, double cost, double variance) {
    const Numbers swings = lasting_swings(study), &weights = study.model().weights;
    // Short paths may have shown nothing of some output.
    if (variance == 0 || std::ranges::min(swings) == 0) return 1;
    const double copies = std::min(
        {study.target.n, ratio(variance, study.allowed, kInfinity), study.budget / 2 / cost});
    const double swing =
        sum_of(swings.size(), [&](Index k) { return weights[k] * square(swings[k]); });
    const double paths = std::sqrt(swing * copies / variance) / kLastingShare;
    const double affordable = study.budget / 2 / study.problem.cost({*study.model().max_level});
    return std::min(std::min(paths, affordable) / copies, 1.0);
}

}  // namespace umc::plan
