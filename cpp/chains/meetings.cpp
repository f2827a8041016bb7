#include "chains/meetings.hpp"

namespace umc::chains {
namespace {

// A run waits this many times as long as the pilot's slowest pair. No geometric tail gets there.
constexpr double kWait = 32;
// The lag is at least the quantile kLagQuantile of the meeting times, and kShortestLag steps. It is
// found to within the factor kCloseEnough.
constexpr double kLagQuantile = 0.99, kShortestLag = 8, kCloseEnough = 1.25;
// Corrections may add this share to the variance of a window's mean. They are rare and large, so a
// larger share would make the error bar rest on a few of them.
constexpr double kCorrectionShare = 0.1;
// The tail's index is Hill's estimate from this many of the latest pairs. A variance needs an index
// above 2, and a 95% interval that holds needs some more.
constexpr Index kLatest = 32;
constexpr double kHeavy = 3;
// A geometric tail shows an index near 1 + log(pairs / kLatest). A mixture of them, as in a funnel,
// looks like a power until the slowest is reached. So pairs are added until the index passes this
// bar, which a true power of 2 does once in 400 looks, or until these limits.
constexpr double kPlainlyLight = 3.5;
constexpr Index kFirstPairs = 512, kMorePairs = 3, kMostPairs = 1 << 17;
constexpr double kMostTailWork = 0x1p25;
// To wait for hundreds of pairs that never meet takes long, so this many go first.
constexpr Index kScouts = 16;

// Returns a lag at which few pairs need a correction, and none a large one.
//
// In units of the variance of f, a window's mean has about twice the mean meeting time over its
// length. A correction has twice the square of the time that is past the lag, counted in lags.
std::int64_t fitting_lag(const Meetings& seen) {
    const Numbers& times = seen.times;
    const double allowed = kCorrectionShare * sum(times) / real(kWindowLags);
    const auto excess = [&](double steps) {
        return sum_of(times.size(),
                      [&](Index i) { return square(std::max(times[i] - steps, 0.0)); });
    };
    double steps = std::max(seen.quantile(kLagQuantile), kShortestLag);
    while (excess(steps) > allowed * steps) steps *= kCloseEnough;
    return static_cast<std::int64_t>(steps);
}

}  // namespace

std::int64_t patience_after(double slowest) {
    return std::max(kPatience,
                    static_cast<std::int64_t>(kWait * std::min(slowest, real(kPatience))));
}

void Meetings::merge(const Meetings& more) {
    times.insert(times.end(), more.times.begin(), more.times.end());
    std::ranges::sort(times);
    work += more.work;
}

double Meetings::quantile(double share) const {
    return times.at(static_cast<Index>(std::ceil(share * real(times.size()))) - 1);
}

double Meetings::tail_index() const {
    if (times.size() < kFirstPairs) return std::nan("");
    const auto log_time = [&](Index rank) {
        return std::log(std::clamp(times[times.size() - 1 - rank], 1.0, real(kPatience)));
    };
    const double excess = sum_of(kLatest, [&](Index i) { return log_time(i) - log_time(kLatest); });
    return ratio(real(kLatest), excess, kInfinity);
}

bool Meetings::is_heavy() const { return tail_index() < kHeavy; }

Settled settle_lag(const Meet& meet) {
    Meetings seen{static_cast<std::int64_t>(kShortestLag)};
    double work = 0;
    const auto all_meet = [&](Index pairs) {
        const Meetings more = meet(pairs, seen.lag);
        seen.merge(more), work += more.work;
        return seen.all_met();
    };
    // Too short a lag lets chains meet on their way in from the start, so it is tried again.
    if (all_meet(kScouts)) {
        seen = {fitting_lag(seen)};
        while (all_meet(kFirstPairs) && seen.quantile(kLagQuantile) > kCloseEnough * real(seen.lag))
            seen = {static_cast<std::int64_t>(seen.quantile(kLagQuantile))};
    }
    while (seen.all_met() && seen.tail_index() < kPlainlyLight && seen.times.size() < kMostPairs &&
           work + kMorePairs * seen.work <= kMostTailWork)
        all_meet(kMorePairs * seen.times.size());
    const std::int64_t lag = seen.all_met() ? fitting_lag(seen) : seen.lag;
    return {{lag, kWindowLags * lag, patience_after(seen.times.back())}, seen, work};
}

}  // namespace umc::chains
