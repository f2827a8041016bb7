#include "plan/tilting/mixture.hpp"

namespace umc::plan {
namespace {

// Shares are multiples of one part in this many, which Sobol' points divide exactly.
constexpr double kParts = 32;
// This many parts are not shifted. No weight is then above 4, and no second moment more than 4
// times what it was (Hesterberg 1995).
constexpr double kPlainParts = 8;
constexpr Index kMostShifts = 8;
constexpr int kRefits = 4;  // after each new shift. More change little

double log_density(const Numbers& point, const Numbers& shift) {
    return sum_of(shift.size(), [&](Index j) { return shift[j] * (point[j] - shift[j] / 2); });
}

}  // namespace

Mixture::Mixture(const Rows& points, Index chains) : points_(&points), chains_(chains) {
    shifts.push_back(mean_of(0, 1));
    share_out();
}

double Mixture::weight(const Numbers& point) const {
    return 1 / (shares[0] + sum_of(shifts.size(), [&](Index i) {
                    return shares[i + 1] * std::exp(log_density(point, shifts[i]));
                }));
}

bool Mixture::grow() {
    if (shifts.size() == kMostShifts) return false;
    Numbers weights(chains_);
    for (Index i = 0; i < points_->size(); ++i) weights[i % chains_] += weight((*points_)[i]);
    const auto worst = static_cast<Index>(std::ranges::max_element(weights) - weights.begin());
    masses_.push_back(sum(masses_) / real(masses_.size()));
    shifts.push_back(mean_of(worst, chains_));
    for (int i = 0; i < kRefits; ++i) refit();
    share_out();
    return true;
}

Numbers Mixture::mean_of(Index first, Index stride) const {
    const Index count = points_->size() / stride;
    return each(points_->front().size(), [&](Index j) {
        return sum_of(count, [&](Index i) { return (*points_)[first + i * stride][j]; }) /
               real(count);
    });
}

// Makes one step of expectation and maximisation. Each shift counts as one of its own points, so
// that none is ever left empty.
void Mixture::refit() {
    Rows totals = shifts;
    Numbers masses(shifts.size(), 1), owned(shifts.size());
    for (const Numbers& point : *points_) {
        for (Index i = 0; i < shifts.size(); ++i) owned[i] = log_density(point, shifts[i]);
        const double top = std::ranges::max(owned);
        for (Index i = 0; i < shifts.size(); ++i) owned[i] = masses_[i] * std::exp(owned[i] - top);
        const double whole = sum(owned);
        for (Index i = 0; i < shifts.size(); ++i) {
            const double share = owned[i] / whole;
            masses[i] += share;
            for (Index j = 0; j < point.size(); ++j) totals[i][j] += share * point[j];
        }
    }
    for (Index i = 0; i < shifts.size(); ++i) {
        for (double& total : totals[i]) total /= masses[i];
    }
    masses_ = masses, shifts = totals;
}

void Mixture::share_out() {
    const double spare = (kParts - kPlainParts - real(masses_.size())) / sum(masses_);
    shares = {kPlainParts / kParts};
    double before = 0;
    for (const double mass : masses_) {
        const double parts = std::round(spare * (before + mass)) - std::round(spare * before);
        shares.push_back((1 + parts) / kParts);
        before += mass;
    }
}

}  // namespace umc::plan
