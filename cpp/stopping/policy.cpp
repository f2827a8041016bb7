#include "stopping/policy.hpp"

#include <algorithm>

#include "estimators/units.hpp"

namespace umc::stopping {
namespace {

constexpr std::size_t kStride = Regression::kStride;
// Keeps a hedge small where hardly a path speaks for it. Its regressors are at most about 1.
constexpr double kRidge = 0.1;
constexpr double kGainRidge = 1e-3;  // calms the fit of the gain in its tails, and barely bends it
// A hedge is fitted to values that keep this share of their noise from date to date. With all of
// it, as cash flows do, the hedge's own noise would feed on itself over hundreds of dates.
constexpr double kMemory = 0.5;

class Induction {
  public:
    Induction(const Stages& stages, const Training& training, const History& history)
        : stages_(stages),
          training_(training),
          history_(history),
          state_(stages.scheme->outputs() - training.martingales - (training.has_factor ? 1 : 0)),
          gain_(history, training.for_gain, state_, 1),
          hedge_(history, training.for_hedge, state_, training.martingales + 1),
          cash_(history.paths()),
          values_(history.paths()),
          factors_(history.paths(), 1.0),
          inverses_(history.paths()),
          residuals_(history.paths()),
          increments_(training.martingales, std::vector<double>(history.paths())) {}

    // Takes the cash flows back to this date, and adds a row to each of the policy's fits.
    void step(std::size_t date, Policy& policy) {
        read_factors(date);
        gain_.select(date, true);
        const double share = static_cast<double>(gain_.count()) / static_cast<double>(cash_.size());
        policy.paying = std::max(policy.paying, share);
        if (date + 1 == stages_.ends.size()) {
            for (std::size_t k = 0; k < gain_.count(); ++k) exercise(k);
            return;
        }
        if (training_.martingales > 0) hedge(date, policy.hedge);
        gain_.standardise(policy.gain);
        std::vector<double> fit = gain_.fitted(
            1,
            [&](std::size_t first, std::size_t n, double* out) {
                for (std::size_t i = 0; i < n; ++i) {
                    const std::size_t path = gain_.path(first + i);
                    out[i] =
                        (cash_[path] - factors_[path] * gain_.payoff(first + i)) * inverses_[path];
                }
            },
            kGainRidge);
        if (gain_.count() == 0) fit[0] = 1;  // with nothing to go by, it holds on
        gain_.evaluate(fit, [&](std::size_t first, std::size_t n, const double* gains) {
            for (std::size_t i = 0; i < n; ++i) {
                if (gains[i] <= 0) exercise(first + i);
            }
        });
        policy.gain.coefficients.push_back(std::move(fit));
    }

    double value() {
        const std::span<const double> weights = history_.weights();
        for (std::size_t i = 0; i < weights.size(); ++i) cash_[i] *= weights[i];
        return checked_moments(cash_.data(), cash_.size(), 0).mean;
    }

  private:
    void read_factors(std::size_t date) {
        const std::size_t n = factors_.size();
        std::ranges::fill(factors_, 1.0);
        if (training_.has_factor) history_.read(date, state_, 0, n, factors_.data());
        for (std::size_t i = 0; i < n; ++i) factors_[i] *= stages_.factors[date];
        if (!training_.has_factor) {
            std::ranges::fill(inverses_, 1 / factors_[0]);
            return;
        }
        // A path with no weight says nothing.
        for (std::size_t i = 0; i < n; ++i) inverses_[i] = factors_[i] != 0 ? 1 / factors_[i] : 0;
    }

    void exercise(std::size_t place) {
        const std::size_t path = gain_.path(place);
        cash_[path] = values_[path] = factors_[path] * gain_.payoff(place);
    }

    // Returns the inverse of the variance of each martingale's increment after this date.
    std::vector<double> read_increments(std::size_t date) {
        const std::size_t n = cash_.size(), first = stages_.scheme->outputs() - increments_.size();
        std::vector<double> inverses;
        for (std::size_t j = 0; j < increments_.size(); ++j) {
            double *own = increments_[j].data(), sums[4];
            history_.read(date + 1, first + j, 0, n, own);
            history_.read(date, first + j, 0, n, residuals_.data());
            kernels().combine(own, 1, own, -1, residuals_.data(), n);
            kernels().power_sums(own, n, 0, sums);
            inverses.push_back(sums[1] > 0 ? static_cast<double>(n) / sums[1] : 0);
        }
        return inverses;
    }

    // The best multiple of an increment is its covariance with the cash flow, over its variance.
    void hedge(std::size_t date, Fits& fits) {
        const std::vector<double> inverses = read_increments(date);
        hedge_.select(date, false);
        hedge_.standardise(fits);
        const auto means = hedge_.fitted(1, [&](std::size_t first, std::size_t n, double* out) {
            for (std::size_t i = 0; i < n; ++i) out[i] = values_[first + i] * inverses_[first + i];
        });
        hedge_.evaluate(means, [&](std::size_t first, std::size_t n, const double* mean) {
            for (std::size_t i = 0, path = first; i < n; ++i, ++path) {
                residuals_[path] = values_[path] * inverses_[path] - mean[i];
                values_[path] = factors_[path] * (mean[i] + kMemory * residuals_[path]);
            }
        });
        const auto covariances = [&](std::size_t first, std::size_t n, double* out) {
            for (std::size_t j = 0; j < inverses.size(); ++j, out += kStride) {
                const double *own = increments_[j].data() + first,
                             *rest = residuals_.data() + first;
                for (std::size_t i = 0; i < n; ++i) out[i] = rest[i] * own[i] * inverses[j];
            }
        };
        const auto subtract = [&](std::size_t first, std::size_t n, const double* ratios) {
            double *cash = cash_.data() + first, *values = values_.data() + first;
            for (std::size_t j = 0; j < inverses.size(); ++j, ratios += kStride) {
                const double *own = increments_[j].data() + first,
                             *factors = factors_.data() + first;
                for (std::size_t i = 0; i < n; ++i) {
                    const double gain = factors[i] * ratios[i] * own[i];
                    cash[i] -= gain, values[i] -= kMemory * gain;
                }
            }
        };
        // Each half takes the other's hedge. Its own would have seen its increments, which biases
        // it, and magnifies the noise of a lonely path from date to date.
        auto early = hedge_.fitted(inverses.size(), covariances, kRidge, Regression::kFirstHalf);
        const auto late =
            hedge_.fitted(inverses.size(), covariances, kRidge, Regression::kSecondHalf);
        hedge_.evaluate(late, subtract, Regression::kFirstHalf);
        hedge_.evaluate(early, subtract, Regression::kSecondHalf);
        for (std::size_t k = 0; k < late.size(); ++k) early[k] = (early[k] + late[k]) / 2;
        fits.coefficients.push_back(std::move(early));
    }

    const Stages& stages_;
    const Training& training_;
    const History& history_;
    std::size_t state_;  // the number of its outputs
    Regression gain_, hedge_;
    // By path: what it gets under the policy so far, less the hedge, discounted to time 0; the same
    // with less noise and some bias; and its factor from the present date.
    std::vector<double> cash_, values_, factors_, inverses_, residuals_;
    std::vector<std::vector<double>> increments_;
};

}  // namespace

Policy fit_policy(const Stages& stages, const Training& training, Key key, const Threads& threads) {
    stages.check(1 + training.martingales + (training.has_factor ? 1 : 0));
    if (training.paths < 2) throw std::invalid_argument("invalid training");
    const History history(stages, training.paths, key, threads);
    Induction induction(stages, training, history);
    Policy policy;
    for (std::size_t date = stages.ends.size(); date-- > 0;) {
        threads.poll();
        induction.step(date, policy);
    }
    for (Fits* fits : {&policy.gain, &policy.hedge}) {
        for (auto* rows : {&fits->centres, &fits->scales, &fits->coefficients}) {
            std::ranges::reverse(*rows);
        }
    }
    policy.value = induction.value();
    return policy;
}

}  // namespace umc::stopping
