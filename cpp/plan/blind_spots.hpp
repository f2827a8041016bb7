// What a run of a derivative could miss, as the search along lines of paths found it.
#pragma once

#include "estimators/line_search.hpp"
#include "estimators/record.hpp"
#include "plan/numbers.hpp"

namespace umc::plan {

// A run's own variance speaks for the values that it has drawn, or can expect to, this many times.
inline constexpr double kMet = 20;
// No run that is planned for has fewer draws than this. Fewer would meet no rare value anyway.
inline constexpr double kShortestRun = 1000;

struct BlindSpots {
    Level level = 0;  // that was searched. Its paths can go wherever the model's can
    PerOutput
        lost;  // a bound on the share of each output at discontinuities that were not accounted for
    Numbers octaves;  // the law of each output's distance from its mean, as in Findings
    UMC_FIELDS(level, lost, octaves)

    // Returns the mean squared error from values that this number of draws on `level` seldom meet.
    // A run that expects less than one of them misses their share of the mean, and otherwise they
    // add their variance. Draws on a coarser base level count too, but those may not be able to go
    // as far, so only up to the `largest` distance that they can have met.
    [[nodiscard]] double squared_error(Index output, double draws, double base_draws = 0,
                                       double largest = kInfinity) const {
        const auto at = [&](OctaveRow row, Index octave) {
            const Index outputs = octaves.size() / (kOctaves * kOctaveRows);
            return octaves[(row * kOctaves + octave) * outputs + output];
        };
        const auto reach = [&](double n) {
            double further = 0;
            for (Index i = kOctaves; i-- > 0;) {
                further += at(kChance, i);
                if (further * n >= kMet) return at(kLowerEnd, i);
            }
            return 0.0;
        };
        // Values up to twice as far out as those that are met belong to an ordinary tail.
        const double ordinary = 2 * std::max(reach(draws), std::min(reach(base_draws), largest));
        const auto beyond = [&](OctaveRow row) {
            return sum_of(kOctaves,
                          [&](Index i) { return at(kLowerEnd, i) > ordinary ? at(row, i) : 0; });
        };
        return std::min(square(beyond(kDistance)), beyond(kVariance) / std::max(draws, 1.0));
    }
};

}  // namespace umc::plan
