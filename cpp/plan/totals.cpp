#include "plan/totals.hpp"

#include "plan/evidence.hpp"
#include "plan/quasi_terms.hpp"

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

// One of the independent parts of an estimate.
struct Part {
    double variance, third;  // its cumulants
    double freedom;
};

// Returns the parts of a run whose draws are all alike.
std::vector<Part> parts_of_draws(const Totals& totals, const Plan& plan, Index k) {
    const double draws = totals.draws(plan);
    std::vector<Part> parts;
    for (const auto& [part, row] :
         (plan.sampling == Sampling::qmc ? totals.replicates : totals.copies).rows()) {
        parts.push_back(
            {row[k].variance() / draws, row[k].m3 / (draws * square(draws)), draws - 1});
    }
    if (plan.pack == 1) return parts;
    // Few replicates have a pack, so the packs speak for themselves.
    double packed = square(surplus(totals, plan, k));
    const Level first = plan.level_of(plan.whole_levels());
    for (const auto& [level, row] : totals.terms.rows()) {
        if (level >= first)
            packed +=
                row[k].size() * row[k].variance() / square(real(totals.n) * plan.survival(level));
    }
    parts.at(0).variance = packed;
    return parts;
}

// Returns the terms of a multilevel run. One whose variance is low by chance gets fewer replicates,
// and so stays low, which each makes up for by about one degree of freedom.
std::vector<Part> parts_of_levels(const Totals& totals, const Plan& plan, Index k) {
    const Numbers variances = variances_per_point(totals.terms, totals.replicates, k);
    std::vector<Part> parts;
    for (Index i = 0; i < plan.distribution.q.size(); ++i) {
        const Level level = plan.level_of(i);
        const Moments own = totals.replicates.rows().at(level)[k].scaled(plan.weight(level, k));
        const double count = own.size(), freedom = std::max(count - 1, 1.0);
        const double variance = square(plan.weight(level, k)) * variances[i] / totals.count(level);
        parts.push_back({variance * count / freedom, own.m3 / (count * square(count)), freedom});
    }
    return parts;
}

std::vector<Part> parts_of(const Totals& totals, const Plan& plan, Index k) {
    if (plan.is_multilevel()) return parts_of_levels(totals, plan, k);
    if (plan.sampling != Sampling::stratified) return parts_of_draws(totals, plan, k);
    const double draws = totals.draws(plan);
    return {{totals.cumulants[0][k] / square(draws) + square(surplus(totals, plan, k)),
             totals.cumulants[1][k] / (draws * square(draws)), draws - 1}};
}

double mean_of(const Totals& totals, const Plan& plan, Index k) {
    if (!plan.is_multilevel()) return totals.copies.first()[k].mean;
    return sum_of(plan.distribution.q.size(), [&](Index i) {
        return plan.weight(plan.level_of(i), k) * totals.terms.rows().at(plan.level_of(i))[k].mean;
    });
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
    rounds += 1, n += round_copies, work += round_work;
    terms.merge(tally.terms);
    if (plan.is_multilevel()) {
        for (const auto& [level, row] : tally.terms.rows()) {
            for (Index k = 0; k < outputs; ++k) replicates.add(level, k, {1, row[k].mean});
        }
        return;
    }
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
    copies.merge(pooled);
}

ErrorBar::ErrorBar(const Facts& facts, const Totals& totals, const Plan& plan,
                   const std::optional<BlindSpots>& spots, const Target& target,
                   bool sized_by_error) {
    const double draws = totals.draws(plan);
    const bool quasi = plan.sampling == Sampling::qmc;
    Numbers variances, skews;
    double fewest = kInfinity, crowding = 0;
    for (Index k = 0; k < totals.outputs; ++k) {
        const std::vector<Part> parts = parts_of(totals, plan, k);
        const double sampled = sum_of(parts.size(), [&](Index i) { return parts[i].variance; });
        const Moments& base = totals.terms.first()[k];
        const double fine = spots ? Variation(totals.terms, k, spots->level).most_draws : 0;
        unmet.push_back(spots ? spots->squared_error(k, fine, base.size(), std::pow(base.m4, 0.25))
                              : 0);
        const double mean = mean_of(totals, plan, k);
        double variance =
            sampled + plan.unseen.variance(facts, totals.terms, k, plan.stride) + unmet[k];
        if (variance > 0) variance = std::max(variance, square(kRounding * mean));
        if (draws < 2) variance = kInfinity;
        estimate.push_back(mean), variances.push_back(variance);
        skews.push_back(
            ratio(sum_of(parts.size(), [&](Index i) { return parts[i].third; }), variance));

        effective.push_back(counted_draws(totals, k, std::numeric_limits<Level>::max()));
        // A difference is no larger than its two sides. So if Y has a light tail on paths that can
        // go anywhere, a huge difference is a rare accident, and no sign of an infinite variance.
        const double of_values = counted_draws(totals, k, facts.reaching_level + plan.stride - 1);
        const bool is_light = facts.native && base.size() <= kLightKurtosis * of_values;
        evidence.push_back(is_light ? std::max(effective[k], of_values) : effective[k]);
        const double bound = plan.unseen.bound(facts, totals.terms, k);
        bounded.push_back(variance < min_effective_draws(real(totals.n)) * square(bound));
        if (bounded[k]) continue;
        if (effective[k] > 0) fewest = std::min(fewest, effective[k]);
        const auto share = [&](Index i) {
            return square(ratio(parts[i].variance, sampled)) / parts[i].freedom;
        };
        crowding = std::max(crowding, sum_of(parts.size(), share));
    }
    freedom = quasi ? ratio(1, crowding, draws - 1) : std::min(draws - 1, 2 * fewest);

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
