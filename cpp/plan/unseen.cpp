#include "plan/unseen.hpp"

namespace umc::plan {

Unseen Unseen::of(Study& study, Level base, std::optional<Level> last, double pack,
                  bool seeks_limit) {
    const LevelModel& model = study.model();
    const Index outputs = study.facts.outputs;
    const Index n =
        std::min(model.levels.size(), last ? model.index(*last) + 1 : model.levels.size());
    const Numbers biases = later(each(n, [&](Index i) { return model.levels[i].mean; }));
    const Numbers rests = later(each(n, [&](Index i) { return model.levels[i].square; }));
    Unseen unseen;
    for (Index j = 0, before = n; j < std::min<Index>(n, 64); ++j) {
        const Index i =
            n <= 64 ? j : static_cast<Index>(std::round(std::pow(real(n), real(j) / 63))) - 1;
        if (std::exchange(before, i) == i) continue;
        unseen.levels.push_back(real(model.levels[i].level));
        unseen.squares.push_back(model.levels[i].square);
        unseen.errors.push_back(square(biases[i]) + rests[i] / pack);
    }
    unseen.shares.values = each(outputs, [&](Index k) {
        double top = 0, bottom = 0;
        for (const auto& own : model.observed.levels) {
            const auto& row = study.pilot.differences.rows().at(own.level);
            top += own.effective *
                   ratio(row[k].squares(), weighted(row, model.weights, &Moments::squares));
            bottom += own.effective;
        }
        return ratio(top, bottom);
    });
    unseen.may_jump = study.facts.may_jump;
    if (const Rarity rare(study); seeks_limit && rare.stakes.any()) {
        unseen.stakes = rare.stakes, unseen.fine_level = rare.level, unseen.looks = rare.looks;
        unseen.event_chance = study.examination().event_chance;
    }
    for (const Moments& own : std::prev(study.pilot.values.rows().upper_bound(base))->second) {
        unseen.base_variances.values.push_back(own.variance());
        unseen.base_kurtoses.values.push_back(ratio(own.size(), effective_draws(own.m2, own.m4)));
    }
    if (seeks_limit && may_remember(study.facts)) {
        unseen.swings.values = lasting_swings(study), unseen.whole_level = *model.max_level;
    }
    return unseen;
}

double Unseen::rare_error(const MomentTable& terms, Index k) const {
    const Variation fine(terms, k, fine_level);
    const bool unmet = std::min(fine.effective(), fine.most_draws * event_chance) < kMet;
    return stakes.has(k) && unmet ? stakes[k] / (looks + fine.most_draws) : 0;
}

double Unseen::variance(const MomentTable& terms, Index k, bool quasi) const {
    const auto at = [&](Level level, const Numbers& values) {
        if (levels.empty() || real(level) > levels.back()) return 0.0;
        const Curve logs{levels, each(levels.size(), [&](Index i) {
                             return std::log(std::max(values.at(i), kTiny));
                         })};
        return logs(real(level)) > std::log(kTiny) + 1 ? std::exp(logs(real(level))) * shares[k]
                                                       : 0;
    };
    double height = 0, centred = 0, anchors = 0;
    for (auto row = terms.rows().rbegin(); row != terms.rows().rend() && anchors < 2; ++row) {
        const Moments& own = row->second[k];
        if (!terms.rows().contains(row->first - 1) ||
            effective_draws(own.squares(), own.fourths()) < 8)
            continue;
        height += ratio(own.squares() / own.size(), at(row->first, squares), 1);
        centred += ratio(own.variance(), own.squares() / own.size());
        ++anchors;
    }
    height = ratio(height, anchors, 1), centred = ratio(centred, anchors, 1);
    double lacking = 0;
    for (const auto& [level, row] : terms.rows()) {
        const Moments& own = row[k];
        if (level == terms.rows().begin()->first ||
            effective_draws(own.squares(), own.fourths()) >= 3)
            continue;
        lacking += (height * at(level, squares) - own.squares() / own.size()) / own.size();
    }
    double total = centred * std::max(lacking, 0.0);
    total += height * at(terms.rows().rbegin()->first, errors);
    total += square(rare_error(terms, k));
    const Moments& base = terms.first()[k];
    if (quasi)
        return total + square(3 * std::sqrt(ratio(base.m4, base.m2)) * may_jump[k] / base.size());
    if (base.size() < kMet * base_kurtoses[k])
        total += std::max(base_variances[k] - base.variance(), 0.0) / base.size();
    const Variation whole(terms, k, whole_level);
    if (whole.effective() < kMet) total += square(swings[k] / std::max(whole.draws, 1.0));
    return total;
}

}  // namespace umc::plan
