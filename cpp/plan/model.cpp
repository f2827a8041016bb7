#include "plan/model.hpp"

namespace umc::plan {
namespace {

// The model runs this many levels past the pilot, or under a power law to a multiple of its depth.
constexpr Level kBeyond = 12, kBeyondIfSlow = 64, kTimesIfSlow = 4;
// Differences add up in step if their mean has this share of their mean square, or if they have
// this correlation.
constexpr double kBiased = 0.05, kCorrelated = 0.15;
// An unknown rate is planned for within these multiples of the least that is needed, since a faster
// one would starve the tail if the fit is wrong. The last is for power laws.
constexpr double kSlowest = 1.2, kFastest = 3, kFastestPower = 10;
// A declared rate is never planned below this.
constexpr double kSlowestDeclared = 1.3;
// In smoothing, the level before counts for this many draws.
constexpr double kPriorDraws = 10;
// A change in Y's variance, or a difference's variance, is small below this share of it.
constexpr double kSmallShare = 0.25;

// As std::clamp, but the upper bound prevails where the two cross.
double clip(double value, double low, double high) { return std::min(std::max(value, low), high); }

// Returns the fitted rate, kept in a safe range and to no more than the scheme declares.
double planning_decay(const LevelModel& model, bool truncated) {
    const std::optional<Rate>& fit = model.fit;
    const std::optional<double> declared = model.facts->rate;
    const double needed = model.law.needed(model.facts->nested);
    if (truncated) {
        const double most = std::min(declared.value_or(needed), needed);
        return fit ? clip(fit->value, most / 2, most) : most;
    }
    const bool too_slow = fit && fit->value + 2 * fit->error < kSafeSurplus * needed;
    if (too_slow || (declared && model.law.geometric && *declared <= needed)) {
        return 2 * needed;  // no tail gives a finite variance, so take one that is cheap
    }
    if (!fit) return declared.value_or(2 * needed);
    if (!declared) {
        const double fastest = model.law.geometric ? kFastest : kFastestPower;
        return clip(fit->value - fit->error, kSlowest * needed, fastest * needed);
    }
    return clip(fit->value + fit->error, kSlowestDeclared, *declared);
}

// Returns log2 E[difference^2] along the axis. A level with few effective draws leans on the one
// before, which is carried on at the rate.
Curve log_squares(const LevelModel& model, double fitted) {
    const auto& seen = model.observed.levels;
    const Index first = first_of(seen.size(), [&](Index i) { return seen[i].effective > 0; });
    const Level last_seen = model.observed.last_seen().value_or(0);
    Curve curve;
    double smoothed = first < seen.size() ? seen[first].square : 0;
    for (Index i = first; i < seen.size(); ++i) {
        const double x = model.law.x(seen[i].level), draws = seen[i].effective;
        if (i > first) {
            const double decay = seen[i - 1].level <= last_seen ? fitted : model.decay;
            const double guess = smoothed * std::exp2(-decay * (x - curve.x.back()));
            smoothed = std::lerp(guess, seen[i].square, draws / (draws + kPriorDraws));
        }
        curve.add(x, std::log2(std::max(smoothed, kTiny)));
    }
    return curve;
}

// Returns Var(Y) by level. Neighbours on the same draws give their ratio far better than either.
Curve value_variances(const Pilot& pilot, const Numbers& weights) {
    Curve curve;
    for (const auto& entry : pilot.values.rows()) {
        const auto variance = [&](const MomentTable& table) {
            return weighted(table.rows().at(entry.first), weights, &Moments::variance);
        };
        const MomentTable::Row& row = entry.second;
        double own = variance(pilot.values);
        if (!curve.y.empty()) {
            const double before = curve.y.back(), below = variance(pilot.below);
            const double draws =
                max_of(row.size(), [&](Index k) { return effective_draws(row[k].m2, row[k].m4); });
            // Finer levels have fewer draws, and can miss an event that the one below has shown.
            if (own == 0 || (draws < kTrustedDraws && below < kSmallShare * before)) {
                own = std::max(before, own);
            } else if (variance(pilot.differences) < kSmallShare * below) {
                own *= before / below;
            }
        }
        curve.add(real(entry.first), own);
    }
    return curve;
}

// Returns the correlation of each term with the finer ones. The last is for all further levels.
Numbers correlations(const Pilot& pilot, const Numbers& weights) {
    if (!pilot.chain) return {0};
    Numbers deviations, rests;
    for (const auto& [level, row] : pilot.chain->remainders.rows()) {
        const MomentTable& terms = rests.empty() ? pilot.chain->values : pilot.chain->differences;
        deviations.push_back(
            std::sqrt(weighted(terms.rows().at(level), weights, &Moments::variance)));
        rests.push_back(weighted(row, weights, &Moments::variance));
    }
    const Numbers finer = later(deviations);
    Numbers found = each(rests.size() - 1, [&](Index i) {
        const double covariance = (rests[i] - rests[i + 1] - square(deviations[i])) / 2;
        return clip(ratio(covariance, deviations[i] * finer[i]), -1, 1);
    });
    const Index half = found.size() / 2, n = found.size() - half;
    found.push_back(std::max(sum_of(n, [&](Index i) { return found[half + i]; }) / real(n), 0.0));
    return found;
}

}  // namespace

LevelModel::LevelModel(const Pilot& pilot, Numbers output_weights, bool truncated)
    : facts(&pilot.problem.facts),
      law(pilot.law),
      weights(std::move(output_weights)),
      observed(pilot.observed(weights)),
      fit(observed.decay(law.geometric)),
      top(observed.levels.empty() ? pilot.lowest : observed.levels.back().level),
      max_level(facts->max_level) {
    const double fitted = planning_decay(*this, truncated);
    const bool met = facts->is_contractive && !observed.finest_is_seen() && !observed.is_rising();
    has_died_out = met || observed.vanishes(law);
    // A fit to the levels before they died out understates the rate after it.
    decay = has_died_out ? facts->rate.value_or(fitted) : fitted;

    const Curve logs = log_squares(*this, fitted);
    const Curve variances = value_variances(pilot, weights);
    const Numbers links = correlations(pilot, weights);
    Curve shares, kurtoses, value_kurtoses;
    for (const Observed::Difference& own : observed.levels) {
        if (own.effective > 0) kurtoses.add(real(own.level), own.draws / own.effective);
        // The mean as a share of the root mean square changes little from level to level.
        if (own.effective >= kTrustedDraws)
            shares.add(real(own.level), own.mean / std::sqrt(own.square));
    }
    for (const auto& entry : pilot.values.rows()) {
        value_kurtoses.add(real(entry.first), max_of(weights.size(), [&](Index k) {
                               const Moments& own = entry.second[k];
                               return ratio(own.size(), effective_draws(own.m2, own.m4));
                           }));
    }

    Level last = law.geometric ? top + kBeyond : kTimesIfSlow * top + kBeyondIfSlow;
    // A chain's last level is drawn often, however far off, so a plan must know its cost.
    if (max_level) last = facts->is_contractive ? *max_level : std::min(last, *max_level);
    for (Level level = pilot.lowest; level <= last; ++level) {
        const double x = law.x(level), at = real(level);
        Entry own{level, pilot.problem.term_cost(level, pilot.lowest)};
        if (!logs.x.empty())
            own.square = std::exp2(logs(x) - decay * std::max(x - logs.x.back(), 0.0));
        own.mean = shares(at) * std::sqrt(own.square);
        own.variance = std::max(own.square - square(own.mean), 0.0);
        own.kurtosis = kurtoses(at);
        own.value_cost = facts->nested ? pilot.problem.cost({level}) : own.cost;
        own.value_variance = variances(at), own.value_kurtosis = value_kurtoses(at);
        own.correlation = links[std::min(levels.size(), links.size() - 1)];
        levels.push_back(own);
    }
    value_mean = std::sqrt(
        sum_of(weights.size(), [&](Index k) { return weights[k] * square(pilot.estimate[k]); }));
    biased = square(levels.back().mean) > kBiased * levels.back().square;
    coherent = biased || levels.back().correlation > kCorrelated;
    needed = law.needed(facts->nested && !coherent);
}

std::vector<LevelModel::Entry> LevelModel::terms_from(Level base, Level stride) const {
    std::vector<Entry> terms;
    for (Level level = base; level <= levels.back().level; level += stride) {
        Entry& own = terms.emplace_back(levels[index(level)]);
        if (stride == 1 || level == base) continue;
        const Entry& skipped = levels[index(level - 1)];
        own.cost = own.value_cost + levels[index(level - 2)].value_cost;
        own.mean += skipped.mean;
        own.variance +=
            skipped.variance + 2 * skipped.correlation * std::sqrt(own.variance * skipped.variance);
        own.square = own.variance + square(own.mean);
    }
    return terms;
}

LevelModel LevelModel::until(Level last) const {
    LevelModel cut = *this;
    cut.levels.resize(std::min(levels.size(), index(last) + 1));
    cut.max_level = last, cut.top = std::min(top, last);
    return cut;
}

}  // namespace umc::plan
