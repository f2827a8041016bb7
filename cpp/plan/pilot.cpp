#include "plan/pilot.hpp"

namespace umc::plan {
namespace {

// A level's variance needs this many draws to mean anything, and a rate this many levels.
constexpr double kFewestDraws = 24;
constexpr Index kFewestLevels = 4;
// The most levels that are probed, where costs grow geometrically and where they grow as a power.
constexpr Level kDeepest = 40, kDeepestIfSlow = 2048;
// Under a power law, probed levels are one part in this many of their depth apart.
constexpr Level kSpacing = 6;
// Differences that are zero on this many levels in a row are not probed further.
constexpr double kZeros = 3;
// The coupled probe gets as much work as this many levels, and covers those with this many draws.
constexpr double kChainShares = 2, kChainedDraws = 100;

std::vector<Level> levels_between(Level first, Level last) {
    std::vector<Level> levels;
    for (Level level = first; level <= last; ++level) levels.push_back(level);
    return levels;
}

}  // namespace

std::vector<Level> Pilot::candidates() const {
    Level last = lowest + (law.geometric ? kDeepest : kDeepestIfSlow);
    last = std::min(last, problem.facts.max_level.value_or(last));
    std::vector<Level> levels;
    for (Level level = lowest; level <= last;) {
        levels.push_back(level);
        level += law.geometric ? 1 : std::max<Level>(1, (level - lowest) / kSpacing);
    }
    return levels;
}

// There is no use in probing far past where differences became zero.
double Pilot::horizon() const {
    if (estimate.empty() || !law.geometric) return kInfinity;
    const Observed seen = observed(
        each(spread.size(), [&](Index k) { return ratio(1, spread[k] + square(error[k]), 1); }));
    const std::optional<Level> last = seen.last_seen();
    return last ? real(*last) + (seen.vanishes(law) ? 1 : kZeros) : kInfinity;
}

void Pilot::spend(double amount, double deepest) {
    const double fewest = std::max(kFewestDraws, problem.facts.batch), furthest = horizon();
    // Dear levels are spared one or two of the least number.
    const double needed = std::max(real(lowest) + kFewestLevels - law.rate / 2, real(reach));
    std::map<Level, double> costs;
    for (const Level level : candidates()) {
        const double cost = problem.term_cost(level, lowest), at = real(level);
        const bool dear = cost * fewest * (real(costs.size()) + 1 + kChainShares) > amount;
        if (at > deepest || (at > needed && (dear || at > furthest))) break;
        costs[level] = cost;
    }
    const double share = amount / (real(costs.size()) + kChainShares);
    const auto affordable = [&](double cost) {
        return static_cast<std::int64_t>(std::clamp(share / cost, fewest, 0x1p53));
    };
    std::map<Level, std::int64_t> draws;
    Level chained = lowest;
    for (const auto& [level, cost] : costs) {
        const double count = real(draws[level] = affordable(cost));
        if (draws.size() <= kFewestLevels || count >= std::max(kChainedDraws, 2 * fewest)) {
            chained = level;
        }
    }
    probe(draws, chained, affordable(problem.cost(levels_between(lowest, chained)) / kChainShares));
}

void Pilot::probe(const std::map<Level, std::int64_t>& draws, Level chained,
                  std::int64_t chain_draws) {
    std::vector<Probe> probes;
    for (const auto& [level, count] : draws) {
        probes.push_back({levels_between(std::max(level - 1, lowest), level), count});
    }
    const bool has_chain = problem.facts.nested && chained > lowest && chain_draws > 0;
    if (has_chain) probes.push_back({levels_between(lowest, chained), chain_draws});
    std::vector<Survey> surveys = problem.survey(probes, key_, round_++, work);
    for (Index i = 0; i < draws.size(); ++i) {
        const Level level = probes[i].levels.back();
        differences.merge(surveys[i].differences);
        gaps.merge(surveys[i].gaps);
        if (!problem.facts.nested && level > lowest) continue;  // Y itself was not drawn
        values.add(level, surveys[i].values.rows().at(level));
        below.add(level, surveys[i].values.first());
    }
    if (has_chain) chain = std::move(surveys.back());
    summarise();
}

// The estimate is the multilevel sum from whichever base level gives the smallest error.
void Pilot::summarise() {
    const Index outputs = problem.facts.outputs;
    estimate.assign(outputs, 0), error.assign(outputs, 0), spread.assign(outputs, 0);
    for (Index k = 0; k < outputs; ++k) {
        Numbers means{0}, errors{0}, variances;
        for (const auto& [level, row] : differences.rows()) {
            means.push_back(row[k].mean), errors.push_back(row[k].variance() / row[k].size());
        }
        means = later(means), errors = later(errors);
        for (const auto& [level, row] : values.rows()) {
            const Index i = variances.size();
            variances.push_back(row[k].variance());
            const double own = std::sqrt(variances[i] / row[k].size() + errors[i]);
            if (i == 0 || (own > 0 && (own < error[k] || error[k] == 0))) {
                estimate[k] = row[k].mean + means[i], error[k] = own;
            }
        }
        // The finest levels have few draws each, so the median of three stands for them.
        spread[k] = median({variances.end() - std::min<std::ptrdiff_t>(3, std::ssize(variances)),
                            variances.end()});
    }
}

Observed Pilot::scout(double amount, const Numbers& weights) {
    const double batch = problem.facts.batch;
    Level top = differences.rows().empty() ? lowest : differences.rows().rbegin()->first;
    std::vector<Probe> probes;
    for (const Level level : candidates()) {
        if (level <= top) continue;
        if ((amount -= batch * problem.term_cost(level, lowest)) < 0) break;
        probes.push_back({{level - 1, level}, static_cast<std::int64_t>(batch)});
        top = law.geometric ? level : 2 * level - 1;
    }
    MomentTable found;
    const auto draw = [&] {
        for (const Survey& survey : problem.survey(probes, key_, round_++, work)) {
            found.merge(survey.differences);
        }
    };
    while (!probes.empty() && !problem.succeeds(draw)) probes.pop_back();
    return {found, weights, estimate, spread};
}

Observed Pilot::observed(const Numbers& weights) const {
    const Facts& facts = problem.facts;
    return {differences, weights, estimate, spread, facts.hides_kinks ? facts.values : 0};
}

}  // namespace umc::plan
