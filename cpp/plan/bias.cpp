#include "plan/bias.hpp"

namespace umc::plan {
namespace {

// Plausible is within this many standard errors of the best fit.
constexpr double kPlausible = 2;
// The first difference may be off the law by this share. Such corrections fall as sqrt(h) or
// faster.
constexpr double kOffTheLaw = 0.5;
// The fit takes in so many levels up to the last whose mean is clear of zero, and all after it.
// Chance passes that many standard errors once in 16,000, which would throw the best levels away.
constexpr Index kClearLevels = 4;
constexpr double kClearMean = 4;
// A variance that rests on fewer draws has missed large ones, and borrows from the level before.
constexpr double kSoundMeanDraws = 10;
// Means are taken to fall at least as the root of the step, as for a maximum on a grid, or as the
// problem declares. A slower fall needs evidence: a standard error for each such share of that
// rate, up to so many in all.
constexpr double kUsualRate = 0.5, kDoubt = 0.1, kMostDoubt = 4.5;
// But at no more than this many times the variances' rate, as at a jump. Where those hardly fall,
// the levels are too coarse for any usual rate to hold.
constexpr double kOverVariance = 2;
// If a rate this little above the one at which their sum diverges is plausible, there is no bound.
constexpr double kSlowestRate = 0.1;
// So many rates are tried, from this far below that one, so that means which rise fit too.
constexpr Index kRates = 76;
constexpr double kSteepestRise = 0.5;

// One output's means in units of the largest, with their weights in the fit.
struct Means {
    Numbers x, mean, weight;
    double unit = 0;

    Means(const Truncation& known, Index output) {
        Numbers error;
        double variance = 0;
        const double start = axis(known.steps.rows().begin()->first, known.geometric);
        for (const auto& [level, row] : known.steps.rows()) {
            const Moments& own = row.at(output);
            const bool sound = effective_draws(own.m2, own.m4) >= kSoundMeanDraws;
            // The first level allows for one more event, which it did not meet.
            if (x.empty()) variance = own.variance() + square(known.stakes[output]) / own.size();
            variance = sound ? own.variance() : std::max(variance, own.variance());
            x.push_back(axis(level, known.geometric) - start), mean.push_back(own.mean);
            error.push_back(std::sqrt(variance / own.size()));
            unit = std::max(unit, std::abs(own.mean) + error.back());
        }
        // A mean that passes through zero is no better known for that.
        weight.resize(x.size());
        double size = 0;
        for (Index i = x.size(), used = 0; i-- > 0 && used < kClearLevels; used += size > 0) {
            mean[i] = ratio(mean[i], unit), error[i] = ratio(error[i], unit);
            if (std::abs(mean[i]) > kClearMean * error[i]) size = std::max(size, std::abs(mean[i]));
            const double slack = kOffTheLaw * std::exp2(-x[i] / 2) * size;
            weight[i] = 1 / (square(error[i]) + square(slack) + square(0x1p-52));
        }
    }
};

// Returns the largest plausible |C| at each alpha, or -1 if that alpha is not plausible.
Numbers plausible_heights(const Means& means, const Numbers& rates, double likely) {
    const Index n = means.x.size();
    const auto total = [&](const auto& f) {
        return sum_of(n, [&](Index i) { return means.weight[i] > 0 ? means.weight[i] * f(i) : 0; });
    };
    Numbers informations, heights, misfits;
    for (const double rate : rates) {
        const Numbers shape = each(n, [&](Index i) { return std::exp2(-rate * means.x[i]); });
        const double information = total([&](Index i) { return square(shape[i]); });
        const double height =
            ratio(total([&](Index i) { return shape[i] * means.mean[i]; }), information);
        informations.push_back(information), heights.push_back(height);
        misfits.push_back(
            total([&](Index i) { return square(means.mean[i] - height * shape[i]); }));
    }
    const double freedom =
        std::max(sum_of(n, [&](Index i) { return means.weight[i] > 0; }) - 2, 1.0);
    const double scatter = std::max(std::ranges::min(misfits) / freedom, 1.0);
    const Numbers scores = each(rates.size(), [&](Index j) {
        return misfits[j] / scatter +
               square(std::clamp((1 - rates[j] / likely) / kDoubt, 0.0, kMostDoubt));
    });
    const double best = std::ranges::min(scores);
    return each(rates.size(), [&](Index j) {
        const double room = square(kPlausible) - (scores[j] - best);
        if (room < 0) return -1.0;
        return means.unit *
               (std::abs(heights[j]) + std::sqrt(ratio(scatter * room, informations[j])));
    });
}

}  // namespace

Truncation Truncation::of(const LevelModel& model, const Pilot& pilot) {
    const CostLaw& law = model.law;
    // A mean is no more than the root of the mean square.
    double likely = std::max(model.decay / 2,
                             model.facts->weak_rate.value_or(kUsualRate * std::min(law.rate, 1.0)));
    if (model.fit) {
        const double most = kOverVariance * (model.fit->value + model.fit->error);
        likely = std::min(likely, std::max(most, kSlowestRate));
    }
    // On a power law's axis, a rate must pass 1 for the means to have a sum at all.
    const double fastest = std::max({likely, model.decay, law.rate}) + (law.geometric ? 0 : 2);
    const auto swing = [&](Index k) { return Variation(pilot.values, k).swing(); };
    return {pilot.differences, {each(model.facts->outputs, swing)}, law.geometric, likely, fastest};
}

Truncation Truncation::including(const MomentTable& terms) const {
    Truncation more = *this;
    more.steps.merge(single_steps(terms));
    return more;
}

Numbers Truncation::bounds(Index output, const std::vector<Level>& lasts) const {
    if (steps.rows().empty()) return Numbers(lasts.size(), kInfinity);
    const double divergent = geometric ? 0 : 1,
                 start = axis(steps.rows().begin()->first, geometric);
    const Numbers rates = each(kRates, [&](Index j) {
        return std::lerp(divergent - kSteepestRise, std::max(fastest, divergent + 1),
                         real(j) / real(kRates - 1));
    });
    const Numbers heights = plausible_heights(Means(*this, output), rates, likely);
    return each(lasts.size(), [&](Index i) {
        return max_of(kRates, [&](Index j) {
            if (heights[j] <= 0) return 0.0;
            if (rates[j] <= divergent + kSlowestRate) return kInfinity;
            const double after =
                geometric ? 1 / (std::exp2(rates[j]) - 1) : real(lasts[i] + 1) / (rates[j] - 1);
            return heights[j] * after * std::exp2(-rates[j] * (axis(lasts[i], geometric) - start));
        });
    });
}

}  // namespace umc::plan
