#include "plan/terms.hpp"

#include <numeric>

#include "hull/hull.hpp"
#include "plan/evidence.hpp"

namespace umc::plan {
namespace {

// However small a pilot finds a level, it keeps this share of a typical tail's probability. That
// costs at most about 2% of the work.
constexpr double kFloor = 0.003;
// Stratification removes the variance that comes from level means, all but a rounding error.
constexpr double kStratifiedBias = 0.01;
// A pilot understates kurtosis, so the first leg aims this many times past an ample size.
constexpr double kSpare = 4;
// That size is searched for between these numbers of copies.
constexpr double kShortestSearch = 128, kLongestSearch = 0x1p30;
// Measured cancellation may take the coupled sum's cost of a level, the variance of the levels
// after it, and its whole variance down to these shares and no further. More would be noise.
constexpr double kLeastAddedCost = 1e-3, kLeastRest = 0.5, kLeastTotal = 0.05;
// A power-law tail is planned as if the decay beat the borderline by at least this much.
constexpr double kPowerMargin = 0.4;
// With no variance anywhere, the levels past the base keep this share of a typical tail.
constexpr double kIdleTail = 0.25;
// This share of a figure is lost in its rounding, or in a pilot's noise.
constexpr double kNegligible = 1e-6;
// Stands for zero where it must still be squared, or its square divided by.
constexpr double kSmall = 1e-100;
// The base level leaves this many of the pilot's levels above it.
constexpr Level kLevelsAbove = 2;
// A lone path leaves the vector lanes idle, and takes about as long as this many do.
constexpr double kLonePath = 32;
// A run to a tolerance dilutes a rare pack that upsets its error bar, and so loses that level's
// mean. The loss, in standard errors, is about the share of the variance that lies in the first
// level which the whole run may miss, to the power 3/2. At this share that is a hundredth.
constexpr double kMissableShare = 0.05;

// Returns P(N = i) from P(N >= i).
Numbers ending(Numbers q) {
    for (Index i = 1; i < q.size(); ++i) q[i - 1] -= q[i];
    return q;
}

}  // namespace

Terms::Terms(const LevelModel& model, Estimator kind, Level base_level, bool stratified,
             double least, Level step)
    : estimator(kind),
      base(base_level),
      stride(step),
      levels(model.terms_from(base, stride)),
      stratified_(stratified),
      max_level_(model.max_level),
      informed_(model.top + (model.law.geometric ? 2 : model.top / 2)) {
    const Index n = levels.size();
    costs = each(n, [&](Index i) { return i > 0 ? levels[i].cost : levels[i].value_cost; });
    variances =
        each(n, [&](Index i) { return i > 0 ? levels[i].variance : levels[i].value_variance; });
    means = each(n, [&](Index i) { return levels[i].mean; });
    const Numbers biases = later(means);
    means[0] = model.value_mean - biases[0];
    Numbers rest = later(variances);
    double total = variances[0] + rest[0];
    if (estimator == Estimator::coupled) {
        for (Index i = 1; i < n; ++i) {
            costs[i] = std::max(costs[i] - levels[i - 1].value_cost, kLeastAddedCost * costs[i]);
        }
        const Numbers deviations = each(n, [&](Index i) { return std::sqrt(variances[i]); });
        const Numbers finer = later(deviations);
        const Numbers with_shared = later(each(n, [&](Index i) {
            return variances[i] + 2 * levels[i].correlation * deviations[i] * finer[i];
        }));
        for (Index i = 0; i < n; ++i) rest[i] = std::max(with_shared[i], kLeastRest * rest[i]);
        // The finest level has the fewest draws, so Minkowski's bound is often the better guess.
        total = std::min(levels.back().value_variance, square(deviations[0] + std::sqrt(rest[0])));
        if (!model.facts->telescopes) {
            const double shared = 2 * model.levels[0].correlation * deviations[0] * finer[0];
            total = std::max(variances[0] + shared + rest[0], kLeastTotal * variances[0]);
        }
    }
    gamma = each(n + 1, [&](Index i) {
        return i == 0 ? total
                      : rest[i - 1] + square(biases[i - 1]) * (stratified ? kStratifiedBias : 1);
    });

    // The tail is q ~ sqrt(variance / cost).
    double decay = model.decay, growth = model.law.rate;
    tail_ = {std::exp2(-(decay + growth) / 2), 0};
    if (!model.law.geometric) {
        if (estimator == Estimator::coupled)
            decay -= model.coherent, growth = std::max(growth - 1, 0.0);
        if (estimator == Estimator::independent) decay -= model.biased && !stratified;
        const double power = -(std::max(decay, growth + 2 + kPowerMargin) + growth) / 2;
        tail_ = {1, power + (estimator == Estimator::single)};
        finite_ = decay > growth + 2;
    }
    const Distribution tail{{1.0}, tail_};
    typical = each(n, [&](Index i) { return tail.survival(levels[i].level - base); });
    // A single term covers its own level alone, so each needs the least share for itself.
    floor = each(n, [&](Index i) {
        return std::max(kFloor * typical[i],
                        least * (estimator == Estimator::single ? real(n - i) : 1));
    });
}

Terms Terms::best(const LevelModel& model, Estimator kind, bool stratified, bool base_is_free,
                  double least) {
    std::vector<Level> bases{model.levels[0].level};
    const Level finest = model.top - (model.top == model.max_level ? 0 : kLevelsAbove);
    for (const Observed::Difference& own : model.observed.levels) {
        if (base_is_free && model.facts->nested && own.level <= finest) bases.push_back(own.level);
    }
    // The single term ranks base levels as the independent sum does, which is quicker to solve.
    const Estimator ranked_as = kind == Estimator::single ? Estimator::independent : kind;
    Level chosen = bases[0];
    double lowest = kInfinity;
    for (const Level base : bases) {
        const Terms terms(model, ranked_as, base, stratified, least);
        const auto [cost, variance] = terms.cost_and_variance(terms.optimal_q());
        if (cost * variance < lowest) chosen = base, lowest = cost * variance;
    }
    return {model, kind, chosen, stratified, least};
}

Numbers Terms::optimal_q() const {
    const Index n = size();
    const double scale = std::ranges::max(gamma);
    Numbers q(n);
    if (scale == 0 || n == 1) {
        q = each(n,
                 [&](Index i) { return std::max(i > 0 ? kIdleTail * typical[i] : 1, floor[i]); });
    } else if (estimator == Estimator::single) {
        const double kept = stratified_ ? kStratifiedBias : 1;
        const Numbers squares = each(n, [&](Index i) {
            return std::max(variances[i] / scale, kSmall) + kept * square(means[i]) / scale;
        });
        const double mean = std::reduce(means.begin(), means.end()) * std::sqrt(kept / scale);
        Numbers p = single_term_chances(costs, squares, mean);
        const double sum = std::reduce(p.begin(), p.end());
        const Numbers least = ending(floor);
        p = each(n, [&](Index i) { return std::max(p[i] / sum, least[i]); });
        // Each probability is a difference of q, so it must not be lost in q's rounding.
        const Numbers deeper = later(p);
        for (Index i = n; i-- > 0;) {
            q[i] = std::max(p[i], kNegligible * deeper[i]) + (i + 1 < n ? q[i + 1] : 0);
        }
    } else {
        Numbers t(n + 1), heights(n + 1);
        for (Index i = 0; i < n; ++i) {
            t[i + 1] = t[i] + costs[i], heights[i] = std::max(gamma[i] / scale, square(kSmall));
        }
        // A deterministic base level is pooled with the next ones.
        if (heights[0] <= kNegligible * heights[1]) heights[0] = 2 * heights[1];
        optimal_survival(t, heights, q);
        for (Index i = 0; i < n; ++i) q[i] = std::max(q[i], floor[i]);
    }
    return each(n, [&](Index i) { return q[i] / q[0]; });
}

// Returns how often each term is drawn.
Numbers Terms::chances(Numbers q) const {
    return estimator == Estimator::single ? ending(std::move(q)) : q;
}

std::pair<double, double> Terms::cost_and_variance(const Numbers& q) const {
    const Index n = first_of(size(), [&](Index i) { return q[i] <= square(kSmall); });
    const Numbers p = chances(q);
    const double cost = sum_of(n, [&](Index i) { return p[i] * costs[i]; });
    const double mean = sum_of(n, [&](Index i) { return means[i]; });
    return {cost, sum_of(n, [&](Index i) {
                if (estimator != Estimator::single)
                    return (1 / q[i] - (i > 0 ? 1 / q[i - 1] : 0)) * gamma[i];
                const double between = stratified_ ? 0 : square(means[i] - p[i] * mean);
                return (variances[i] + between) / std::max(p[i], square(kSmall));
            })};
}

Distribution Terms::distribution(Numbers q, Index at_least) const {
    if (max_level_ == levels.back().level) return {q};
    q.resize(std::min(q.size(), std::max({static_cast<Index>((informed_ - base) / stride + 1),
                                          at_least, Index{2}})));
    std::erase_if(q, [](double value) { return value <= kSmall; });
    // A level that is stepped over is reached whenever the next one is.
    const auto step = static_cast<Index>(stride);
    Distribution unbounded{
        each(step * (q.size() - 1) + 1, [&](Index i) { return q[(i + step - 1) / step]; }), tail_};
    if (!max_level_) return unbounded;
    return {each(static_cast<Index>(*max_level_ - base + 1), [&](Index i) {
        return std::max(unbounded.survival(static_cast<Level>(i)), 1e-290);
    })};
}

Candidate Terms::candidate(const std::optional<Distribution>& given) const {
    const auto survival = [&](Index i) { return given->survival(static_cast<Level>(i)); };
    const Numbers q = given ? each(size(), survival) : optimal_q();
    const Distribution chosen = given ? *given : distribution(q);
    const auto [cost, variance] = cost_and_variance(q);
    const bool finite = given || chosen.is_truncated() || finite_;
    return {estimator, base, chosen, cost, variance, finite, fewest_copies(q)};
}

// Returns enough copies for an ample variance with room to spare, as adding more would add bias.
double Terms::fewest_copies(const Numbers& q) const {
    const Numbers p = chances(q);
    double n = kShortestSearch;
    while (n < kLongestSearch) {
        const double least = well_sampled(n) / n;
        double total = 0, crowding = 0;
        for (Index i = 0; i < size(); ++i) {
            if (i > 0 && p[i] < least) continue;
            const double chance = std::max(p[i], square(kNegligible));
            const double share = (i > 0 ? levels[i].square : variances[0]) / chance;
            total += share;
            crowding +=
                square(share) * (i > 0 ? levels[i].kurtosis : levels[0].value_kurtosis) / chance;
        }
        if (n >= kSpare * ample_effective_draws(n) * ratio(crowding, square(total))) break;
        n *= 1.5;
    }
    return n;
}

// A level that a round seldom reaches is drawn k at a time, k times as seldom. Its work and the
// variance of its draws stay the same, but the variance that comes from its mean grows k-fold.
std::int64_t Terms::pack_size(const Numbers& draws, double variance) const {
    const double noise = variances.back();
    if (noise == 0) return 1;
    const double best =
        std::sqrt(kLonePath * noise / std::max(square(means.back()), noise / kLonePath));
    double pack = std::exp2(std::round(std::log2(std::max(best, 1.0))));
    const auto is_missable = [&](Index i) {
        const double share = ratio(variances[i] + pack * square(means[i]), draws[i] * variance);
        return draws[i] < pack && (i == 0 || share > kMissableShare);
    };
    while (pack > 1 && any_of(size(), is_missable)) pack /= 2;
    return static_cast<std::int64_t>(pack);
}

}  // namespace umc::plan
