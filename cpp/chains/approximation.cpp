#include "chains/approximation.hpp"

#include "chains/gaps.hpp"

namespace umc::chains {
namespace {

// The parts have this many degrees of freedom more than the dimension, which keeps the acceptance
// on a normal target near 80% in any dimension.
constexpr double kExtraFreedom = 4;
// This share of the mixture has these heavier tails, and stays on the modes and on the whole
// sample. It guards against whatever the fit has missed (Hesterberg 1995).
constexpr double kGuardShare = 0.1, kGuardFreedom = 3;
// Each step reads every part. So beside those of the modes, at most kMostFitted are fitted, and
// kMostPinned pinned.
constexpr Index kMostFitted = 12, kMostPinned = 48;
// In many dimensions there are fewer, since the pinned ones may have this many numbers in all.
constexpr double kMostNumbers = 6000;
// A fitted part is added where the log weight is kBadlyServed above its mean. A chain is stuck
// there, if that is also kStuckDeviations of the log weight's deviations.
constexpr double kBadlyServed = 1.5, kStuckDeviations = 2;
constexpr int kEmSteps = 3;  // a fit need not converge, since the next sample carries it on
// Gaps are searched for from kGapStarts points at once, and at most kGapSearches times for one
// sample. One is filled if it has the share kLeastGap of the mass that is harmless, since even a
// small one can hold a chain for long enough to upset an error bar.
constexpr Index kGapStarts = 4;
constexpr int kGapSearches = 4;
constexpr double kLeastGap = 1e-3;
// The next search starts this many of its deviations further out.
constexpr double kOnward = 2;
// The first also starts from points this many times as far from the mean as its own.
constexpr double kFarOutside = 2;

}  // namespace

Approximation::Approximation(const std::vector<Mode>& modes) {
    const Index count = std::min(modes.size(), kMostModes);
    for (const Mode& mode : std::span(modes).first(count)) {
        const double share = std::lerp(share_of(mode, modes), 1 / real(count), kGuardShare);
        const double freedom = real(mode.point.at.size()) + kExtraFreedom;
        parts_.push_back({(1 - kGuardShare) * share, freedom, mode.point.at, mode.factor});
        guards_.push_back({0, kGuardFreedom, mode.point.at, mode.factor});
    }
    // The first guard follows the whole sample. A lone mode needs no other.
    if (count > 1) guards_.insert(guards_.begin(), Student(guards_[0]));
    for (Student& own : guards_) own.share = kGuardShare / real(guards_.size());
}

double Approximation::refit(const Sample& sample, Posterior& posterior, double harmless_mass) {
    guards_[0] = matched(guards_[0], sample);
    Fit fit(parts_, pinned_, guards_, sample);
    fit.improve();
    // A part needs about as many independent points as it has numbers.
    const double numbers = square(real(posterior.dimension + 1)) / 2;
    const auto affordable = static_cast<Index>(sample.draws / numbers);
    const Index room = static_cast<Index>(kMostNumbers / numbers);
    const Index fitted = parts_.size() - pinned_;
    const Index most = std::min(
        {2 * fitted + 1, std::min(kMostFitted, room / 2) + guards_.size() - 1, affordable});
    for (const Student& law : fit.candidates(std::max(most, fitted) - fitted, kBadlyServed))
        fit.add(law, false);
    for (int step = 0; step < kEmSteps; ++step) fit.improve();
    fill_gaps(fit, posterior, kLeastGap * harmless_mass, std::min(kMostPinned, room));
    parts_ = fit.parts, pinned_ = fit.pinned;
    return fit.middle + std::max(kBadlyServed, kStuckDeviations * fit.spread);
}

void Approximation::fill_gaps(Fit& fit, Posterior& posterior, double least_mass, Index most) const {
    if (fit.pinned >= most) return;
    std::vector<Student> starts = fit.candidates(kGapStarts, 0);
    // A climb from a gap's near edge may lead back to the bulk, so others start far outside.
    for (Student law : fit.outposts(kGapStarts)) {
        law.centre = between(guards_[0].centre, law.centre, kFarOutside);
        starts.push_back(std::move(law));
    }
    Numbers whitened;
    for (int search = 0; search < kGapSearches && !starts.empty() && fit.pinned < most; ++search) {
        Mixture mixture(joined(fit.parts, guards_));
        for (Student& law : gaps_near(std::exchange(starts, {}), posterior, mixture, fit.middle)) {
            if (!(law.share >= least_mass) || fit.pinned == most) continue;
            fit.add(law, true);
            // A tail goes on past the gap that was filled, where the sample has no points at all.
            const double distance =
                std::sqrt(law.factor.whiten(law.centre, guards_[0].centre, whitened));
            law.centre = between(law.centre, guards_[0].centre, -ratio(kOnward, distance));
            starts.push_back(std::move(law));
        }
        if (!starts.empty()) fit.improve();
    }
}

}  // namespace umc::chains
