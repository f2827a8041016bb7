#include "plan/unseen.hpp"

#include "plan/plan.hpp"

namespace umc::plan {
namespace {

// Under a power law, the levels that are kept are one part in this many of their depth apart.
constexpr Index kKeptSpacing = 16;
// The model gives the shape of the decay, and kAnchors of the run's finest levels set its height.
// Their variances must rest on kAnchorDraws draws.
constexpr double kAnchors = 2, kAnchorDraws = 8;

// Returns each output's share of the differences, over the levels where those are best known.
Numbers shares_of(const Study& study) {
    const LevelModel& model = study.model();
    Numbers shares(study.facts.outputs);
    double total = 0;
    for (const Observed::Difference& own : model.observed.levels) {
        const MomentTable::Row& row = study.pilot.differences.rows().at(own.level);
        const double weight = ratio(own.effective, weighted(row, model.weights, &Moments::squares));
        for (Index k = 0; k < row.size(); ++k) shares[k] += weight * row[k].squares();
        total += own.effective;
    }
    return each(shares.size(), [&](Index k) { return ratio(shares[k], total); });
}

}  // namespace

Unseen unseen_by(const Plan& plan, Study& study, bool seeks_limit) {
    std::vector<LevelModel::Entry> terms = study.model().terms_from(plan.base_level, plan.stride);
    std::erase_if(
        terms, [&](const auto& own) { return own.level > plan.last_level().value_or(own.level); });
    const Index n = terms.size();
    const Numbers biases = later(each(n, [&](Index i) { return terms[i].mean; }));
    const Numbers squares = later(each(n, [&](Index i) { return terms[i].square; }));
    Unseen unseen{{}, {shares_of(study)}, {}};
    for (Index i = 0; i < n; i += std::max<Index>(1, i / kKeptSpacing)) {
        const double rest = square(biases[i]) + squares[i] / real(plan.pack);
        unseen.levels.push_back({terms[i].level, terms[i].square, rest});
    }
    if (const Rarity rare(study); seeks_limit && rare.severities.any()) {
        unseen.events.push_back(
            {rare.severities, rare.level, rare.looks, study.examination().event_chance});
    }
    if (seeks_limit && may_remember(study.facts)) {
        unseen.events.push_back({{lasting_swings(study)}, *study.model().max_level});
    }
    if (plan.sampling == Sampling::qmc && study.facts.may_be_discontinuous.any()) {
        // Evenly spread points put the same number on each side of a discontinuity, or one more. If
        // that is rare, no replicate ever shows it. A swing is at least half of a discontinuity, so
        // three of them are the rule of three.
        const Numbers discontinuities = each(study.facts.outputs, [&](Index k) {
            return 3 * Variation(study.pilot.values, k, plan.base_level).swing() *
                   study.facts.may_be_discontinuous[k];
        });
        unseen.events.push_back({{discontinuities}, plan.base_level, 0, 0});
    }
    return unseen;
}

double Unseen::Event::error(const Facts& facts, const MomentTable& terms, Index output) const {
    const Variation run(terms, output, level);
    const Index own = facts.value_of(output);
    if (std::min(run.effective(), run.most_draws * chance) >= kMet &&
        !is_only_rounding({terms, own, level}, size[own]))
        return 0;
    return size[output] / std::max(looks + run.most_draws, 1.0);
}

double Unseen::variance(const Facts& facts, const MomentTable& terms, Index output,
                        Level stride) const {
    const auto expected = [&](Level level) {
        const auto after = std::ranges::upper_bound(levels, level, {}, &Expected::level);
        return after == levels.begin() || level > levels.back().level ? Expected{} : *(after - 1);
    };
    double heights = 0, centred = 0, anchors = 0;
    for (auto row = terms.rows().rbegin(); row != terms.rows().rend() && anchors < kAnchors;
         ++row) {
        const Moments& own = row->second[output];
        // Where the coupled sum has skipped levels, its term says nothing of the model.
        if (!terms.rows().contains(row->first - stride) || effective_draws(own) < kAnchorDraws)
            continue;
        heights +=
            ratio(own.squares() / own.size(), shares[output] * expected(row->first).square, 1);
        centred += ratio(own.variance(), own.squares() / own.size()), anchors += 1;
    }
    const double height = shares[output] * ratio(heights, anchors, 1);
    double lacking = 0;
    for (const auto& [level, row] : terms.rows()) {
        const Moments& own = row[output];
        if (&row == &terms.first() || effective_draws(own) >= kTrustedDraws) continue;
        // The level has probably missed its large draws.
        lacking += (height * expected(level).square - own.squares() / own.size()) / own.size();
    }
    return ratio(centred, anchors, 1) * std::max(lacking, 0.0) +
           height * expected(terms.rows().rbegin()->first).rest +
           sum_of(events.size(),
                  [&](Index i) { return square(events[i].error(facts, terms, output)); });
}

double Unseen::bound(const Facts& facts, const MomentTable& terms, Index output) const {
    return max_of(events.size(), [&](Index i) {
        return events[i].looks > 0 ? events[i].error(facts, terms, output) : 0;
    });
}

}  // namespace umc::plan
