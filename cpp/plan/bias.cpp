#include "plan/bias.hpp"

#include "plan/quasi_terms.hpp"

namespace umc::plan {
namespace {

// Plausible is within this many standard errors of the best fit.
constexpr double kPlausible = 2;
// The first difference may be off the law by this share. Such corrections fall as sqrt(h) or
// faster.
constexpr double kOffTheLaw = 0.5;
// The fit takes in kClearLevels levels up to the last whose mean is clear of zero, and all after
// it. Chance passes kClearMean standard errors once in 16,000, which would throw the best levels
// away.
constexpr Index kClearLevels = 4;
constexpr double kClearMean = 4;
// Means are taken to fall at least as the root of the step, as for a maximum on a grid, or as the
// problem declares. A slower fall needs evidence: a standard error for each share kDoubt of that
// rate, up to kMostDoubt in all.
constexpr double kUsualRate = 0.5, kDoubt = 0.1, kMostDoubt = 4.5;
// But at no more than this many times the variances' rate, as at a discontinuity that a kernel of
// this order smooths. Where those hardly fall, the levels are too coarse for any usual rate to
// hold.
constexpr double kOverVariance = 4;
// If a rate this little above the one at which their sum diverges is plausible, there is no bound.
constexpr double kSlowestRate = 0.1;
// The fit tries kRates rates, from kSteepestRise below that one, so that means which rise fit too.
constexpr Index kRates = 76;
constexpr double kSteepestRise = 0.5;
// With no extrapolation, this many of the last means each bound the rest by themselves.
constexpr double kLastMeans = 2;
// Extrapolation gains a whole order wherever the bias is a power series in the step, and half of
// one at a barrier.
constexpr double kUsualOrderGain = 1, kLeastOrderGain = 0.5;
// A term as slow as half the order would cost an extrapolated value far more than its bound. So it
// takes less evidence, and coarse levels may be less far off the law.
constexpr double kMostDoubtOfSeries = 2.3, kOffTheSeries = 0.25;
// A level's mean square is on the plateau if it has this share of the largest.
constexpr double kPlateau = 0.8;

// Returns the last level before the differences begin to shrink. While noise still hides a
// discontinuity, their means are small and well known, and a law through those would miss the
// larger ones to come.
std::optional<Level> end_of_plateau(const Observed& seen) {
    std::optional<Level> last;
    double most = 0;
    for (const Observed::Difference& own : seen.levels) {
        if (own.effective < kTrustedDraws) continue;
        most = std::max(most, own.square);
        if (own.square >= kPlateau * most) last = own.level;
    }
    return last;
}

}  // namespace

Truncation Truncation::of(const LevelModel& model, const Pilot& pilot) {
    const CostLaw& law = model.law;
    // A mean is no more than the root of the mean square.
    const double likely = std::max(
        model.decay / 2, model.facts->weak_rate.value_or(kUsualRate * std::min(law.rate, 1.0)));
    // On a power law's axis, a rate must pass 1 for the means to have a sum at all.
    const double fastest = std::max({likely, model.decay, law.rate}) + (law.geometric ? 0 : 2);
    const auto swing = [&](Index k) { return Variation(pilot.values, k).swing(); };
    Truncation known{
        pilot.differences, {each(model.facts->outputs, swing)}, law.geometric, likely, fastest};
    if (!model.facts->native) known.first = end_of_plateau(model.observed);
    return known;
}

void Truncation::limit_likely_rate(double variance_rate) {
    likely = std::min(likely, std::max(kOverVariance * variance_rate, kSlowestRate));
}

Truncation Truncation::including(const MomentTable& terms) const {
    Truncation more = *this;
    more.steps.merge(single_steps(terms));
    return more;
}

Numbers Truncation::bounds(Index output, const std::vector<Level>& lasts) const {
    const BiasFit fit(*this, Steps::of(*this, output), orders[output]);
    return each(lasts.size(), [&](Index i) { return fit.bound(lasts[i]); });
}

Steps Steps::of(const Truncation& known, Index output) {
    Steps steps;
    double variance = 0;
    for (const auto& [level, row] : known.steps.rows()) {
        if (level < known.first.value_or(level)) continue;
        const Moments& own = row.at(output);
        // The first level allows for one more event, which it did not meet.
        if (steps.x.empty()) variance = own.variance() + square(known.swings[output]) / own.size();
        variance = has_sound_variance(own) ? own.variance() : std::max(variance, own.variance());
        steps.x.push_back(axis(level, known.geometric)), steps.mean.push_back(own.mean);
        steps.error.push_back(std::sqrt(variance / own.size()));
    }
    return steps;
}

Steps Steps::unseen(Level first, Numbers errors) {
    const Index n = errors.size();
    return {each(n, [&](Index i) { return real(first) + real(i); }), Numbers(n), std::move(errors)};
}

BiasFit::BiasFit(const Truncation& known, Steps steps, double order)
    : geometric_(known.geometric),
      order_(order),
      fastest_(known.fastest),
      changes_(std::move(steps)) {
    auto& [x, mean, error] = changes_;
    if (order > 0 && !x.empty()) extrapolate();
    if (x.empty()) return;
    start_ = x[0];
    unit_ =
        max_of(x.size(), [&](Index i) { return std::abs(changes_.mean[i]) + changes_.error[i]; });
    for (Index i = 0; i < x.size(); ++i)
        x[i] -= start_, mean[i] = ratio(mean[i], unit_), error[i] = ratio(error[i], unit_);
    const double likely = order > 0 ? order + kUsualOrderGain : known.likely;
    fit(likely, std::max(known.fastest, likely));
}

// Neighbouring changes then err in opposite directions. The fit ignores that, which is safe.
void BiasFit::extrapolate() {
    auto& [x, mean, error] = changes_;
    const double weight = last_weight(order_);
    for (Index i = x.size(); i-- > 1;) {
        mean[i] = weight * mean[i] - (weight - 1) * mean[i - 1];
        error[i] = std::hypot(weight * error[i], (weight - 1) * error[i - 1]);
    }
    for (Numbers* column : {&x, &mean, &error}) column->erase(column->begin());
}

// A mean that passes through zero is no better known for that.
Numbers BiasFit::weights() const {
    const auto& [x, mean, error] = changes_;
    Numbers found(x.size());
    double size = 0;
    for (Index i = x.size(), used = 0; i-- > 0 && used < kClearLevels; used += size > 0) {
        if (std::abs(mean[i]) > kClearMean * error[i]) size = std::max(size, std::abs(mean[i]));
        const double slack =
            (order_ > 0 ? kOffTheSeries : kOffTheLaw) * std::exp2(-x[i] / 2) * size;
        found[i] = 1 / (square(error[i]) + square(slack) + square(0x1p-52));
    }
    return found;
}

void BiasFit::fit(double likely, double fastest) {
    const Numbers weight = weights(), &x = changes_.x, &mean = changes_.mean;
    const Index n = x.size();
    const auto total = [&](const auto& f) {
        return sum_of(n, [&](Index i) { return weight[i] > 0 ? weight[i] * f(i) : 0; });
    };
    const double divergent = geometric_ ? 0 : 1;
    for (Index j = 0; j < kRates; ++j) {
        const double rate = std::lerp(divergent - kSteepestRise, std::max(fastest, divergent + 1),
                                      real(j) / real(kRates - 1));
        const Numbers shape = each(n, [&](Index i) { return std::exp2(-rate * x[i]); });
        const double information = total([&](Index i) { return square(shape[i]); });
        const double height =
            ratio(total([&](Index i) { return shape[i] * mean[i]; }), information);
        laws_.push_back({rate, std::abs(height), std::sqrt(ratio(1, information)),
                         total([&](Index i) { return square(mean[i] - height * shape[i]); })});
    }
    const auto least_doubt = [&] { return std::ranges::min(laws_, {}, &Law::doubt).doubt; };
    const double freedom = std::max(sum_of(n, [&](Index i) { return weight[i] > 0; }) - 2, 1.0);
    const double scatter = std::max(least_doubt() / freedom, 1.0);
    for (Law& law : laws_) {
        const double most = order_ > 0 && law.rate >= order_ / 2 ? kMostDoubtOfSeries : kMostDoubt;
        law.height *= unit_, law.error *= unit_ * std::sqrt(scatter);
        law.doubt =
            law.doubt / scatter + square(std::clamp((1 - law.rate / likely) / kDoubt, 0.0, most));
    }
    const double best = least_doubt();
    for (Law& law : laws_) law.doubt -= best;
}

// Returns the sum of a law's means after the last level, which is infinite if it may diverge.
double BiasFit::tail(double rate, double height, Level last) const {
    if (height <= 0) return 0;
    if (rate <= (geometric_ ? 0 : 1) + kSlowestRate) return kInfinity;
    const double after = geometric_ ? 1 / (std::exp2(rate) - 1) : real(last + 1) / (rate - 1);
    return height * after * std::exp2(-rate * (axis(last, geometric_) - start_));
}

// Returns the largest tail that any one of the last changes shows by itself, beyond its noise. One
// that passes through zero makes the fit far too hopeful, and the change before it then still
// tells.
double BiasFit::envelope(Level last) const {
    if (!geometric_) return 0;
    const double rate = order_ > 0 ? order_ + kLeastOrderGain : fastest_, end = real(last) - start_;
    const double window = order_ > 0 ? real(kClearLevels) : kLastMeans;
    return max_of(changes_.x.size(), [&](Index i) {
        const double x = changes_.x[i];
        if (x > end || x + window <= end) return 0.0;
        const double height = std::abs(changes_.mean[i]) - kPlausible * changes_.error[i];
        return tail(rate, unit_ * height * std::exp2(rate * x), last);
    });
}

double BiasFit::bound(Level last, double offset) const {
    if (laws_.empty()) return kInfinity;
    return std::max(envelope(last), max_of(laws_.size(), [&](Index j) {
                        const auto [rate, height, error, doubt] = laws_[j];
                        const double room = square(kPlausible) - doubt;
                        if (room < 0) return 0.0;
                        return tail(rate, height + (offset + std::sqrt(room)) * error, last);
                    }));
}

double BiasFit::evident(Level last) const {
    if (laws_.empty()) return 0;
    const Law best = std::ranges::min(laws_, {}, &Law::doubt);
    return std::max(envelope(last), tail(best.rate, best.height - best.error, last));
}

}  // namespace umc::plan
