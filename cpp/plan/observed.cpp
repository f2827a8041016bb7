#include "plan/observed.hpp"

#include <numbers>

namespace umc::plan {
namespace {

// Costs are read at a quarter, a half and the whole of this level, and a power far beyond it.
constexpr Level kCostLevel = 32, kPowerLevel = 1024;
// No level is known to better than this share, since none follows a rate that closely.
constexpr double kLeastError = 0.01;
// A mean square under these shares of the squared value and of its variance is only rounding.
constexpr double kRoundingOfValue = 1e-26, kRoundingOfSpread = 1e-13;
// Kurtosis usually grows with the level. One that falls faster than this has missed large draws.
constexpr double kKurtosisKept = 0.7;
// Differences have vanished if none was met where this many were due. Chance does that once in 150
// times.
constexpr double kDue = 5;

// Weighted least squares on log2 of the values. Scatter beyond their errors widens the slope's.
Rate fit(std::span<const Measured> points) {
    const Index n = points.size();
    const Numbers weights = each(n, [&](Index i) {
        return square(std::numbers::ln2) / (1 / points[i].draws + square(kLeastError));
    });
    const auto total = [&](const auto& f) {
        return sum_of(n, [&](Index i) { return weights[i] * f(i); });
    };
    const auto centred = [&](const auto& f) {
        const double mean = total(f) / total([](Index) { return 1; });
        return each(n, [&](Index i) { return f(i) - mean; });
    };
    const Numbers x = centred([&](Index i) { return points[i].x; });
    const Numbers y = centred([&](Index i) { return std::log2(points[i].value); });
    const double information = total([&](Index i) { return square(x[i]); });
    const double slope = total([&](Index i) { return x[i] * y[i]; }) / information;
    const double misfit = total([&](Index i) { return square(y[i] - slope * x[i]); });
    return {-slope, std::sqrt(std::max(1.0, misfit / std::max(real(n) - 2, 1.0)) / information)};
}

}  // namespace

CostLaw::CostLaw(const Problem& problem) {
    const Level last = std::min(kCostLevel, problem.facts.max_level.value_or(kCostLevel));
    rate = problem.facts.cost_rate.value_or(1);  // each level of a path doubles its steps
    if (problem.facts.native || problem.facts.cost_rate || last < 4) return;
    const auto rise = [&](Level from, Level to) {
        const double start = std::log2(problem.term_cost(from, 0));
        return std::log2(problem.term_cost(to, 0)) - start;
    };
    const double early = rise(last / 4, last / 2), late = rise(last / 2, last);
    geometric = looks_geometric(early, late) && late > 1;
    const Level end = geometric || problem.facts.max_level ? last : kPowerLevel - 1;
    rate = std::max(rise(end / 2, end) / (x(end) - x(end / 2)), 0.0);
}

std::optional<Rate> fit_decay(std::vector<Measured> points) {
    std::erase_if(points,
                  [](const Measured& p) { return p.draws < kTrustedDraws || !(p.value > 0); });
    if (points.size() < kFewestPoints) return {};
    const Index half = std::max(kFewestPoints, (points.size() + 1) / 2);
    const Rate wide = fit(std::span(points).last(half));
    // Where the decay is speeding up, as once a chain has mixed, only the last points tell.
    const Rate narrow = fit(std::span(points).last(std::max<Index>(2, half / 2)));
    return narrow.value - kClear * narrow.error > wide.value ? narrow : wide;
}

Observed::Observed(const MomentTable& differences, const Numbers& weights, const Numbers& value,
                   const Numbers& spread, Index values) {
    const auto total = [&](const auto& f) {
        return sum_of(weights.size(), [&](Index k) { return weights[k] * f(k); });
    };
    const double rounding = total([&](Index k) {
        return kRoundingOfValue * square(value[k]) + kRoundingOfSpread * spread[k];
    });
    double kurtosis = 0;
    for (const auto& entry : differences.rows()) {
        const MomentTable::Row& row = entry.second;
        const double draws = row[0].size();
        const double mean_square = total([&](Index k) {
            const double own = row[k].squares() / draws;
            if (values == 0 || k < values) return own;
            // Two levels straddle a kink about as often as their values differ in deviations.
            const double gap = ratio(row[k % values].squares() / draws, spread[k % values]);
            return std::max(own, std::sqrt(std::min(gap, 1.0)) * spread[k]);
        });
        const double sizes =
            total([&](Index k) { return row[k].squares() * effective_draws(row[k]); });
        double effective = ratio(sizes, weighted(row, weights, &Moments::squares));
        if (mean_square <= rounding) effective = 0;
        // A level with too few draws to meet what a coarser one met looks better known than it is.
        kurtosis = std::max(kKurtosisKept * kurtosis, ratio(draws, effective));
        effective = std::min(effective, ratio(draws, kurtosis));
        const double signal = total([&](Index k) { return square(row[k].mean); });
        const double sign = total([&](Index k) { return row[k].mean * value[k]; }) < 0 ? -1 : 1;
        levels.push_back({entry.first, draws, mean_square, sign * std::sqrt(signal), effective});
    }

    // The peak is the largest level, or a later one that stands far above a level before it.
    double least = kInfinity, most = 0;
    for (Index i = 0; i < levels.size(); ++i) {
        const Difference& own = levels[i];
        const bool grew = i > 0 && own.effective > 0 && own.square > levels[i - 1].square;
        if (grew && own.square > kSurprise * least) peak_ = i;
        if (own.effective < kTrustedDraws) continue;
        if (own.square > most) peak_ = i;
        least = std::min(least, own.square), most = std::max(most, own.square);
    }
    // Levels up to 0 bring in dates, and only those after it cut the model's steps.
    if (most > 0 && levels.back().level >= static_cast<Level>(kFewestPoints)) {
        while (levels[peak_].level <= 0) ++peak_;
    }
}

std::optional<Level> Observed::last_seen() const {
    std::optional<Level> last;
    for (const Difference& own : levels) {
        if (own.effective > 0) last = own.level;
    }
    return last;
}

std::optional<Rate> Observed::decay(bool geometric) const {
    std::vector<Measured> points;
    for (const Difference& own : std::span(levels).subspan(peak_)) {
        points.push_back({axis(own.level, geometric), own.square, own.effective});
    }
    return fit_decay(points);
}

bool Observed::vanishes(const CostLaw& law) const {
    const std::optional<Level> last = last_seen();
    if (!last) return true;
    const Difference* trusted = nullptr;
    double due = 0;
    for (const Difference& own : std::span(levels).subspan(peak_)) {
        if (own.effective >= kTrustedDraws) trusted = &own;
        if (trusted == nullptr || own.level <= *last) continue;
        const double thinning = -law.needed(false) * (law.x(own.level) - law.x(trusted->level));
        due += trusted->effective / trusted->draws * own.draws * std::exp2(thinning);
    }
    return due >= kDue;
}

}  // namespace umc::plan
