#include "plan/totals.hpp"

#include "plan/evidence.hpp"

namespace umc::plan {
namespace {

// Strata that expect fewer copies than this are pooled to estimate their variance.
constexpr double kPooledBelow = 16;
// Past this kurtosis a plain error bar is often short, and a coarse level may have cut off a
// heavier tail that only the differences show.
constexpr double kLightKurtosis = 200;
// Where a scheme is exact, only rounding varies, and averaging does not remove this share.
constexpr double kRounding = 0x1p-50;

// The variance and the third cumulant of a sum of Z.
struct Cumulants {
    double second = 0, third = 0;
};

// The copies that end at one level form a stratum. Deep strata have too few copies for a variance
// of their own, so they are pooled, which errs on the large side.
Cumulants stratified_cumulants(const MomentTable& tally, Index k, const Plan& plan, double n) {
    std::vector<Moments> strata;
    Numbers fractions;
    for (const auto& [level, row] : tally.rows()) {
        const double expected = n * plan.survival(level);
        if (strata.empty() || expected >= std::max(kPooledBelow, real(plan.pack))) {
            strata.emplace_back(), fractions.push_back(expected - std::floor(expected));
        }
        strata.back().merge(row[k]);
    }
    Cumulants sum;
    for (Index i = 0; i < strata.size(); ++i) {
        sum.second += strata[i].variance() * strata[i].size(), sum.third += strata[i].m3;
        // Rounding a count moves one copy between neighbouring strata.
        if (i > 0)
            sum.second +=
                fractions[i] * (1 - fractions[i]) * square(strata[i].mean - strata[i - 1].mean);
    }
    return sum;
}

// Returns the error that comes of having drawn more or fewer packs than were expected.
double surplus(const Totals& totals, const Plan& plan, Index k) {
    if (plan.pack == 1) return 0;
    double gap = totals.copies.first()[k].mean;
    for (const auto& [level, row] : totals.terms.rows()) gap -= row[k].mean;
    return gap;
}

// Returns the variance of each independent part of one draw.
Numbers part_variances(const Totals& totals, const Plan& plan, const MomentTable& parts, Index k) {
    Numbers variances;
    for (const auto& [part, row] : parts.rows()) variances.push_back(row[k].variance());
    if (plan.pack == 1) return variances;
    // Few replicates have a pack, so the packs speak for themselves.
    double packed = square(surplus(totals, plan, k));
    const Level first = plan.level_of(plan.whole_levels());
    for (const auto& [level, row] : totals.terms.rows()) {
        if (level >= first)
            packed +=
                row[k].size() * row[k].variance() / square(real(totals.n) * plan.survival(level));
    }
    variances.at(0) = totals.draws(plan) * packed;
    return variances;
}

// Returns how many draws make up the sample variance, on the well sampled levels up to `last`.
double counted_draws(const Totals& totals, Index k, Level last) {
    const Moments& base = totals.terms.first()[k];
    const double least = well_sampled(real(totals.n));
    double squares = base.m2, fourths = base.m4;
    for (const auto& [level, row] : totals.terms.rows()) {
        if (&row[k] == &base || row[k].size() < least || level > last) continue;
        const double weight = square(base.size() / row[k].size());
        squares += row[k].squares() * weight, fourths += row[k].fourths() * square(weight);
    }
    return effective_draws(squares, fourths);
}

}  // namespace

void Totals::add(const Plan& plan, std::int64_t round_copies, double round_work,
                 const Tally& tally) {
    const MomentTable pooled = tally.copies.pooled();
    const Index whole = plan.sampling == Sampling::qmc ? plan.whole_levels() : 0;
    for (Index k = 0; k < outputs; ++k) {
        if (plan.sampling == Sampling::qmc) {
            double parts = 0;
            for (Index i = 0; i < whole; ++i) {
                const double mean = tally.terms.rows().at(plan.level_of(i))[k].mean;
                replicates.add(static_cast<Level>(i) + 1, k, {1, mean}), parts += mean;
            }
            replicates.add(0, k, {1, pooled.first()[k].mean - parts});
        } else if (plan.sampling == Sampling::stratified) {
            const auto [second, third] =
                stratified_cumulants(tally.copies, k, plan, real(round_copies));
            cumulants.resize(2, Numbers(outputs));
            cumulants[0][k] = storable(cumulants[0][k] + second);
            cumulants[1][k] = storable(cumulants[1][k] + third);
        }
    }
    copies.merge(pooled), terms.merge(tally.terms);
    rounds += 1, n += round_copies, work += round_work;
}

ErrorBar::ErrorBar(const Facts& facts, const Totals& totals, const Plan& plan,
                   const std::optional<BlindSpots>& spots, const Target& target,
                   bool sized_by_error) {
    const double draws = totals.draws(plan);
    const bool quasi = plan.sampling == Sampling::qmc;
    Numbers variances, skews;
    double fewest = kInfinity, crowding = 0;
    for (Index k = 0; k < totals.outputs; ++k) {
        Cumulants sum;
        Numbers parts;
        if (plan.sampling == Sampling::stratified) {
            sum = {totals.cumulants[0][k] + square(draws * surplus(totals, plan, k)),
                   totals.cumulants[1][k]};
        } else {
            const MomentTable& table = quasi ? totals.replicates : totals.copies;
            parts = part_variances(totals, plan, table, k);
            for (const double part : parts) sum.second += draws * part;
            for (const auto& [part, row] : table.rows()) sum.third += row[k].m3;
        }
        const Moments& base = totals.terms.first()[k];
        const double fine = spots ? Variation(totals.terms, k, spots->level).most_draws : 0;
        unmet.push_back(spots ? spots->squared_error(k, fine, base.size(), std::pow(base.m4, 0.25))
                              : 0);
        const double mean = totals.copies.first()[k].mean;
        double variance = sum.second / square(draws) +
                          plan.unseen.variance(totals.terms, k, plan.stride) + unmet[k];
        if (variance > 0) variance = std::max(variance, square(kRounding * mean));
        if (draws < 2) variance = kInfinity;
        estimate.push_back(mean), variances.push_back(variance);
        skews.push_back(ratio(sum.third / (draws * square(draws)), variance));

        effective.push_back(counted_draws(totals, k, std::numeric_limits<Level>::max()));
        // A difference is no larger than its two sides. So if Y has a light tail on paths that can
        // go anywhere, a huge difference is a rare accident, and no sign of an infinite variance.
        const double of_values = counted_draws(totals, k, facts.reaching_level + plan.stride - 1);
        const bool is_light = facts.native && base.size() <= kLightKurtosis * of_values;
        evidence.push_back(is_light ? std::max(effective[k], of_values) : effective[k]);
        const double bound = plan.unseen.bound(totals.terms, k);
        bounded.push_back(variance < min_effective_draws(real(totals.n)) * square(bound));
        if (bounded[k]) continue;
        if (effective[k] > 0) fewest = std::min(fewest, effective[k]);
        const auto share = [&](Index i) { return square(ratio(draws * parts[i], sum.second)); };
        crowding = std::max(crowding, sum_of(parts.size(), share));
    }
    freedom = quasi ? ratio(draws - 1, crowding, draws - 1) : std::min(draws - 1, 2 * fewest);

    // A run to a tolerance tends to stop when its variance is low by chance. It also dilutes a draw
    // that raises the variance, or lowers a relative tolerance, with the draws that this calls for,
    // which biases the mean by -Cov(mean, log n). That O(1/n) term is removed from a single output.
    // Several keep it, so that linear relations between them stay exact. In both cases its square
    // joins the variance.
    error = each(totals.outputs, [&](Index k) {
        if (!target.has_tolerance()) return std::sqrt(variances[k]);
        double bias = 0;
        if (sized_by_error) {
            const double sign = (estimate[k] > 0) - (estimate[k] < 0);
            bias =
                2 * variances[k] * ratio(sign * target.rtol[k], target.tolerance(k, estimate[k])) -
                skews[k];
            if (totals.outputs == 1) estimate[k] -= bias;
        }
        return std::sqrt((variances[k] + square(bias)) * (1 + 2 / std::max(freedom, 1.0)));
    });
}

}  // namespace umc::plan
