#include "plan/verdict.hpp"

#include "plan/evidence.hpp"
#include "plan/schedule.hpp"

namespace umc::plan {
namespace {

// With no tolerance to go by, a mere bound on an output is an answer if it is within this share.
constexpr double kUsefulBound = 0.01;
// A run that has met rare values shows about as much variance as is allowed for them. One whose
// variance is this share allowance has not.
constexpr double kSwamped = 0.8;

// Returns why a derivative's error bar is no answer, if the search has found a reason.
Defect blind_spot(const State& state, const ErrorBar& bar) {
    if (!state.spots) return {};
    if (Defect found =
            hidden_discontinuity(state.problem.facts, *state.spots, bar.estimate, bar.error))
        return found;
    for (Index k = 0; k < bar.error.size(); ++k) {
        const double useful = state.target.has_tolerance()
                                  ? state.target.tolerance(k, bar.estimate[k])
                                  : kUsefulBound * std::abs(bar.estimate[k]);
        if (bar.unmet[k] > kSwamped * square(bar.error[k]) && bar.error[k] > useful)
            return Reason{Cause::too_rare, {}, k};
    }
    return {};
}

Defect thin_evidence(const State& state, const ErrorBar& bar) {
    const double n = real(state.progress.totals.n);
    if (n < 2) return Reason{Cause::one_copy};
    const Numbers draws = each(bar.error.size(), [&](Index k) {
        const double size = std::abs(bar.estimate[k]);
        const bool useful = state.target.has_tolerance() || bar.error[k] <= kUsefulBound * size;
        if (state.problem.facts.constant.has(k) || (bar.bounded[k] && useful)) return kInfinity;
        // A bound that swamps the estimate is all about one draw that has yet to come.
        return bar.bounded[k] && bar.error[k] > size ? std::min(bar.evidence[k], 1.0)
                                                     : bar.evidence[k];
    });
    const auto k = static_cast<Index>(std::ranges::min_element(draws) - draws.begin());
    if (draws[k] >= min_effective_draws(n)) return {};
    if (draws[k] == 0) return Reason{Cause::never_varied, {n}, k};
    return Reason{Cause::few_samples, {std::max(draws[k], 1.0)}, k};
}

// Returns what only the run's own depth and precision can show.
Defect limit_defect(const State& state, const ErrorBar& bar, const Numbers& bias) {
    const Facts& facts = state.problem.facts;
    const std::optional<Level> last = state.plan.last_level();
    if (last && !state.plan.truncation && last != facts.max_level) return {};  // the user chose it
    if (Defect found = lost_mean(facts, bar.error)) return found;
    if (std::isinf(std::ranges::max(bias))) return Reason{Cause::unbounded_bias};
    return last ? Defect()
                : late_defect(state.problem, state.progress.totals.terms, bar.estimate, bar.error);
}

// Returns why the target was not met, if it was not.
Defect missed_target(const State& state, const ErrorBar& bar, const Numbers& bias) {
    const Target& target = state.target;
    const Index outputs = bias.size();
    if (target.has_tolerance() ? shortfall(target, bar) > 1
                               : target.has_n() && real(state.progress.totals.n) < target.n) {
        const Index k = first_of(outputs, [&](Index i) {
            return target.has_tolerance() && target.atol[i] == 0 &&
                   target.size(i, bar.estimate[i]) < kClear * bar.error[i];
        });
        if (k < outputs) return Reason{Cause::near_zero, {needed_work(state, bar, true)}, k};
        return Reason{target.has_limit() ? Cause::past_limit : Cause::past_default,
                      {needed_work(state, bar), state.budget()}};
    }
    if (any_of(outputs,
               [&](Index k) { return bias[k] > kHarmlessBias * state.widest_error(bar, k); }))
        return Reason{Cause::bias_too_large};
    return {};
}

}  // namespace

Verdict::Verdict(const State& state) : bias(state.bias()) {
    const ErrorBar bar = state.error_bar();
    estimate = bar.estimate, degrees_of_freedom = bar.freedom;
    standard_error = each(bias.size(), [&](Index k) {
        const double widened = bias[k] / kHarmlessBias;
        const double error =
            widened <= state.widest_error(bar, k) ? std::max(bar.error[k], widened) : bar.error[k];
        return std::hypot(error, state.problem.facts.rounding(estimate, k));
    });
    for (const auto& [level, row] : state.progress.totals.terms.rows()) {
        Term& term = levels.emplace_back(Term{level, state.plan.survival(level), row[0].count});
        for (const Moments& own : row)
            term.mean.push_back(own.mean), term.variance.push_back(own.variance());
    }
    status = Status::unreliable;
    if (state.plan.defect) return;
    reason = blind_spot(state, bar);
    if (!reason) reason = thin_evidence(state, bar);
    if (!reason) reason = limit_defect(state, bar, bias);
    if (reason) return;
    reason = missed_target(state, bar, bias);
    status = reason ? Status::budget : Status::converged;
}

}  // namespace umc::plan
