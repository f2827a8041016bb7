// The search for all the modes of a posterior that its starts lead to.
#pragma once

#include "chains/posterior.hpp"

namespace umc::chains {

struct Mode {
    Point point;
    Factor factor;    // of its normal approximation
    double log_mass;  // of that, less a constant
};

// Returns a mode's share of the mass of them all.
inline double share_of(const Mode& mode, const std::vector<Mode>& modes) {
    return 1 / sum_of(modes.size(),
                      [&](Index k) { return std::exp(modes[k].log_mass - mode.log_mass); });
}

// The mixture has a component for each of this many modes at most, since every step reads them all.
inline constexpr Index kMostModes = 128;

class ModeSearch {
  public:
    ModeSearch(Posterior& posterior, Variates& random);

    // Looks at this number of further starts, and at twice as many again for as long as that finds
    // new modes. Returns whether it found any.
    bool extend(Index starts);

    std::vector<Mode> modes;  // the heaviest first, and only those that have a mass worth counting
    Index looked_at = 0;      // starts

  private:
    [[nodiscard]] std::pair<const Mode*, double> nearest(const Numbers& at) const;
    [[nodiscard]] Rows profiles(const std::vector<Point>& from, std::span<const double> shares);
    [[nodiscard]] std::vector<Point> promising(std::vector<Point> starts);
    bool climb_from(const std::vector<Point>& starts);

    Posterior& posterior_;
    Variates& random_;
};

}  // namespace umc::chains
