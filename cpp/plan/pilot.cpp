#include "plan/pilot.hpp"

#include "plan/maps.hpp"

namespace umc::plan {
namespace {

// A level's variance needs this many draws to mean anything, and a rate this many levels.
constexpr double kFewestDraws = 24;
constexpr Index kFewestLevels = 4;
// The most levels that are probed, where costs grow geometrically and where they grow as a power.
constexpr Level kDeepest = 40, kDeepestIfSlow = 2048;
// Under a power law, probed levels are one part in this many of their depth apart.
constexpr Level kSpacing = 6;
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

void Pilot::spend(double amount, double deepest) {
    const double fewest = std::max(kFewestDraws, problem.facts.batch);
    // Dear levels are spared one or two of the least number.
    const double needed = std::max(real(lowest) + kFewestLevels - law.rate / 2, real(reach));
    std::map<Level, double> costs;
    for (const Level level : candidates()) {
        const double cost = problem.term_cost(level, lowest), at = real(level);
        const bool dear = cost * fewest * (real(costs.size()) + 1 + kChainShares) > amount;
        if (at > deepest || (at > needed && dear)) break;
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
    probes.reserve(draws.size() + 1);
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
        // A callback that gives only differences has not drawn Y itself.
        if (!problem.facts.nested && !problem.facts.native && level > lowest) continue;
        values.add(level, surveys[i].values.rows().at(level));
        below.add(level, surveys[i].values.first());
    }
    if (has_chain) chain = std::move(surveys.back());
    for (MomentTable* table : {&values, &differences}) level_up_maps(problem.facts, *table);
    summarise();
}

void Pilot::summarise() {
    const Index outputs = problem.facts.outputs;
    estimate.assign(outputs, 0), error.assign(outputs, 0), spread.assign(outputs, 0);
    for (Index k = 0; k < outputs; ++k) {
        const auto add = [&](const Moments& term) {
            estimate[k] += term.mean;
            error[k] = std::hypot(error[k], std::sqrt(term.variance() / term.size()));
        };
        add(values.first()[k]);
        for (const auto& [level, row] : differences.rows()) add(row[k]);
        Numbers variances;
        for (const auto& [level, row] : values.rows()) variances.push_back(row[k].variance());
        // The finest levels have few draws each, so the median of three stands for them.
        spread[k] = median({variances.end() - std::min<std::ptrdiff_t>(3, std::ssize(variances)),
                            variances.end()});
    }
}

double Pilot::largest_variance(Index output) const {
    double most = 0;
    for (const auto& [level, row] : values.rows()) most = std::max(most, row[output].variance());
    return most;
}

Observed Pilot::scout(double amount, const Numbers& weights) {
    const double batch = problem.facts.batch;
    Level top = differences.rows().empty() ? lowest : differences.rows().rbegin()->first;
    std::vector<Probe> probes;
    for (const Level level : candidates()) {
        if (level <= top) continue;
        amount -= batch * problem.term_cost(level, lowest);
        if (amount < 0) break;
        probes.push_back({{level - 1, level}, static_cast<std::int64_t>(batch)});
        top = law.geometric ? level : 2 * level - 1;
    }
    MomentTable found;
    const auto draw = [&] {
        for (const Survey& survey : problem.survey(probes, key_, round_++, work)) {
            found.merge(survey.differences);
        }
    };
    const auto succeeds = [&] {
        try {
            return problem.facts.native ? (draw(), true) : problem.succeeds(draw);
        } catch (const NonFinite&) {
            return false;
        }
    };
    while (!probes.empty() && !succeeds()) probes.pop_back();
    return {found, weights, estimate, spread};
}

Observed Pilot::observed(const Numbers& weights) const {
    const Facts& facts = problem.facts;
    return {differences, weights, estimate, spread, facts.hides_kinks ? facts.values : 0};
}

}  // namespace umc::plan
