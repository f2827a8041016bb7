// How many draws an error bar must rest on, in a run of n copies.
#pragma once

#include "plan/numbers.hpp"

namespace umc::plan {

// Stopping when a noisier variance than this happens to be low would spoil the coverage.
inline constexpr double kFewestDegrees = 32;
// A bias under this share of the standard error costs the 95% interval less than one point.
inline constexpr double kHarmlessBias = 0.25;
// A bound on the bias may pass that share by this factor, if the tolerance has room. The standard
// error is then reported that much larger, which costs less than starting again on deeper levels.
inline constexpr double kMostWidening = 2;
// After this many units of work, a multilevel run may widen it up to the tolerance. Its error can
// be far below that by luck, and a bias to match would take many more levels.
inline constexpr double kShortRunUnits = 256;

// A multilevel run draws each term in at least kFewestReplicates replicates, of at least a vector's
// lanes.
inline constexpr double kFewestReplicates = 8, kSmallestReplicate = 8;
// It has at least this many differences, since with fewer nothing would test an expansion.
inline constexpr Level kFewestDifferences = 3;

// A level with fewer draws is rare by design, and one large draw there is no sign of trouble. The
// number grows with n, because finer levels can have a larger kurtosis.
inline double well_sampled(double n) { return std::max(std::pow(n, 0.6), 64.0); }

// A variance that rests on fewer effective draws is unreliable. They grow with n for any law with a
// variance, and stay few for one without.
inline double min_effective_draws(double n) { return std::clamp(std::pow(n, 0.2), 5.0, 20.0); }

// A run to a tolerance carries on until its variance rests on this many.
inline double ample_effective_draws(double n) { return std::clamp(std::cbrt(n), 20.0, 100.0); }

}  // namespace umc::plan
