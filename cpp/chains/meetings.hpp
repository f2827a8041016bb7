// When coupled chains meet, and the lag that follows for chains whose steps the user has chosen.
#pragma once

#include <functional>

#include "chains/factor.hpp"

namespace umc::chains {

// A pilot waits this many steps for a pair to meet.
inline constexpr std::int64_t kPatience = 1 << 15;
// The window lasts up to this many lags, which leaves three quarters of a copy's work in it.
inline constexpr std::int64_t kWindowLags = 4;

// These are counted in steps. The window starts when the lag ends, and so does the patience.
struct Timing {
    std::int64_t lag = 0, window = 0, patience = 0;
    UMC_FIELDS(lag, window, patience)
};

inline std::int64_t whole(double steps) { return static_cast<std::int64_t>(std::ceil(steps)); }

// Returns how long a run waits for a pair, if the pilot's slowest pair took `slowest` steps.
std::int64_t patience_after(double slowest);

struct Meetings {
    std::int64_t lag = 0;
    Numbers times = {};  // the coupled steps that each pair took to meet, or inf if it was given up
    double work = 0;     // of all the pairs until then
    UMC_FIELDS(lag, times, work)

    // Adds more pairs at the same lag, and sorts the times, which the functions below rely on.
    void merge(const Meetings& more);
    [[nodiscard]] bool all_met() const { return times.empty() || std::isfinite(times.back()); }
    // Returns the steps by which this share of the pairs had met.
    [[nodiscard]] double quantile(double share) const;
    // Returns the k in P(time > t) ~ t^-k among the latest pairs, or NaN if there are too few.
    [[nodiscard]] double tail_index() const;
    // Returns whether that is too low for a 95% interval to hold.
    [[nodiscard]] bool is_heavy() const;
};

// Returns when `n` fresh pairs meet at some lag.
using Meet = std::function<Meetings(Index n, std::int64_t lag)>;

struct Settled {
    Timing timing;
    Meetings seen;
    double work = 0;  // of those pairs and of the trials before them
    UMC_FIELDS(timing, seen, work)
};

// Returns meetings at a lag that suits them, with pairs enough to tell what their tail is.
Settled settle_lag(const Meet& meet);

}  // namespace umc::chains
