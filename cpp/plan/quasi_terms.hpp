// What replicates say of the terms of a sum. Each function takes two tables by level: the moments
// of single points, and those of the means of the replicates.
#pragma once

#include "plan/numbers.hpp"

namespace umc::plan {

// Replicates are sized for this many of each term. Fewer would gain more from their points, but a
// term needs half as many for a variance, and a forecast may be wrong by a factor of two.
inline constexpr double kUsualReplicates = 16;
// A variance that rests on fewer draws has missed large ones.
inline constexpr double kSoundVarianceDraws = 10;
// Differences whose variance is under this share of the value's mean square are only rounding, and
// say nothing of the levels.
inline constexpr double kRoundingVariance = 1e-20;

inline bool has_sound_variance(const Moments& own) {
    return effective_draws(own.m2, own.m4) >= kSoundVarianceDraws;
}

// Returns the variance of each term's mean, times its number of points. A difference whose variance
// is not sound gets at least half of that of the one before, as where a discontinuity is crossed.
inline Numbers variances_per_point(const MomentTable& draws, const MomentTable& means, Index k) {
    Numbers found;
    for (const auto& [level, row] : draws.rows()) {
        const Moments& replicates = means.rows().at(level)[k];
        const double own = replicates.variance() * row[k].size() / replicates.size();
        const bool borrows = found.size() > 1 && !has_sound_variance(row[k]);
        found.push_back(borrows ? std::max(own, found.back() / 2) : own);
    }
    return found;
}

// Returns the most that the rate is likely to be at which the variances of the last three
// differences fall, for the slowest of the first `outputs` outputs. It is infinite if none is
// known.
inline double variance_rate(const MomentTable& draws, Level last, Index outputs) {
    const MomentTable::Row &coarse = draws.rows().at(last - 2), &fine = draws.rows().at(last);
    double least = kInfinity;
    for (Index k = 0; k < outputs; ++k) {
        const Moments &a = coarse[k], &b = fine[k];
        const bool is_rounding = b.variance() <= kRoundingVariance * draws.first()[k].squares() /
                                                     draws.first()[k].size();
        if (!has_sound_variance(a) || !has_sound_variance(b) || is_rounding) continue;
        const double error =
            std::sqrt(1 / effective_draws(a.m2, a.m4) + 1 / effective_draws(b.m2, b.m4));
        least = std::min(least, std::log2(a.variance() / b.variance() * (1 + error)) / 2);
    }
    return least;
}

// Returns the moments of as many independent draws as would know each mean equally well.
inline MomentTable as_independent(const MomentTable& draws, const MomentTable& means) {
    constexpr double most = 0x1p50;  // so that counts can be added
    const auto worth = [&](const Moments& own, const Moments& replicates) -> Moments {
        if (replicates.count <= 3 || !has_sound_variance(own)) return own;
        // Student's t has the variance of a normal with this many times the sample variance.
        const double caution = (replicates.size() - 1) / (replicates.size() - 3);
        const double equal = own.variance() * replicates.size() / (caution * replicates.variance());
        const double count = std::ceil(std::clamp(equal, 2.0, most)), gain = count / own.size();
        return {static_cast<std::int64_t>(count), own.mean, storable(gain * own.m2),
                storable(gain * own.m3), storable(gain * own.m4)};
    };
    MomentTable found;
    for (const auto& [level, row] : draws.rows()) {
        for (Index k = 0; k < row.size(); ++k)
            found.add(level, k, worth(row[k], means.rows().at(level)[k]));
    }
    return found;
}

}  // namespace umc::plan
