#include "plan/schedule.hpp"

#include "plan/deepening.hpp"
#include "plan/evidence.hpp"

namespace umc::plan {
namespace {

// A leg that has no better guide multiplies the draws by this.
constexpr double kLegGrowth = 1.5;
// Legs aim this far past the tolerance, so as not to creep up on it.
constexpr double kOvershoot = 0.01;
// One huge difference can hold most of the variance until the run is a hundred times as long. So
// the run stops drawing for its sake once the variance is this share of what the tolerance allows.
constexpr double kWellWithin = 1.0 / 3;
// The search for rare events takes about a second, or kSearchDraws of a callback's draws.
constexpr double kSearchUnits = 1024, kSearchDraws = 0x1p22;
// A draw that holds half of the variance holds a fifth of it in a run this many times as long.
constexpr double kMostDilution = 4;
// An estimator that is known to be unreliable gets this share of that.
constexpr double kDefectShare = 1.0 / 8;
// With max_time, the first leg measures the speed, and each later one grows by this at most.
constexpr Work kTimingLeg{0x1p16, 64};
constexpr double kTimedGrowth = 8;
// A callback can be slow in any measure, so a leg is cut into this many rounds to save often. But a
// round makes a call for each level, so it needs this many draws a level, of at least 16 levels.
constexpr double kCallbackRounds = 32, kDrawsPerCall = 256, kFewestCalls = 16,
                 kLargestRound = 0x1p24;
// The calls on deep levels, with a few draws each, come to about this many batches of the deepest.
constexpr double kDeepCalls = 4;
// A budget is approached in legs of this share of what is left, since work is random.
constexpr double kBudgetShare = 0.6;
// With more than this share of a budget gone, a fresh start would end less accurate than the run.
constexpr double kTooLate = 0.5;
// A multilevel run starts again with larger replicates if its first terms need this many of them,
// as it may when it is resumed with a tighter target.
constexpr double kOutgrown = 256;

double search_work(const Facts& facts) {
    return facts.work({kSearchUnits * facts.unit_work, kSearchDraws});
}

// Later terms are not asked, since a new level has a large error for a while.
bool is_outgrown(const State& state, const ErrorBar& bar) {
    if (!state.target.has_tolerance()) return false;
    const MomentTable::Rows& means = state.progress.totals.replicates.rows();
    const double needed = max_of(bar.error.size(), [&](Index k) {
        const double variance = sum_of(kFewestDifferences + 1, [&](Index i) {
            return means.at(state.plan.level_of(i))[k].variance();
        });
        const double hoped = std::abs(bar.estimate[k]) + kClear * bar.error[k];
        return ratio(variance, square(state.target.tolerance(k, hoped)));
    });
    // A fresh plan would have replicates no larger than its budget calls for.
    const double affordable = state.target.planned_budget(state.problem.facts) / state.draw_cost;
    return std::min(needed, affordable) > std::max(kOutgrown, 2 * state.done());
}

}  // namespace

double shortfall(const Target& target, const ErrorBar& bar, bool hopeful) {
    if (!target.has_tolerance()) return 0;
    return square(max_of(bar.error.size(), [&](Index k) {
        const double error = bar.error[k],
                     size = std::abs(bar.estimate[k]) + (hopeful ? kClear * error : 0);
        return error > 0 ? ratio(error, target.tolerance(k, size), kInfinity) : 0;
    }));
}

double needed_work(const State& state, const ErrorBar& bar, bool hopeful) {
    const Plan& plan = state.plan;
    if (!state.target.has_tolerance()) return state.target.n / real(plan.points) * state.draw_cost;
    const double done =
        plan.is_multilevel() ? state.progress.totals.work : state.done() * state.draw_cost;
    const double needed = done * shortfall(state.target, bar, hopeful);
    // Larger replicates would converge faster than more of the present ones.
    const bool undersized = plan.sampling == Sampling::qmc && plan.predicted_work > state.budget();
    return undersized ? std::min(needed, plan.predicted_work) : needed;
}

Schedule::Schedule(State& state, double elapsed)
    : state_(state),
      started_(now() - elapsed),
      deadline_(started_ + state.target.max_time),
      began_(now()),
      work_before_(state.progress.totals.work) {
    // Setting a problem up can use some of the time before the run has started.
    const Budget& budget = *state.problem.budget;
    if (deadline_ < kInfinity)
        deadline_ = std::min(deadline_, now() + budget.seconds_left() - budget.grace());
}

bool Schedule::has_searched() const {
    return state_.progress.totals.work >= search_work(state_.problem.facts);
}

bool Schedule::rests_on_fewer_than(const ErrorBar& bar, const Numbers& counted,
                                   double draws) const {
    return any_of(counted.size(), [&](Index k) {
        return !state_.problem.facts.constant.has(k) && !bar.bounded[k] && counted[k] < draws;
    });
}

bool Schedule::lacks_evidence(const ErrorBar& bar) const {
    return rests_on_fewer_than(bar, bar.evidence,
                               min_effective_draws(real(state_.progress.totals.n)));
}

// A callback's search is short, and its job may be far longer. If one huge draw then holds much of
// the variance, more draws can still dilute it.
bool Schedule::may_dilute(const ErrorBar& bar) const {
    const Facts& facts = state_.problem.facts;
    const double job = std::max(state_.plan.predicted_work, search_work(facts));
    return !facts.native && state_.progress.totals.work < kMostDilution * job &&
           !rests_on_fewer_than(bar, bar.evidence, 1);
}

// A long search may have found too little, or the default budget may not be enough.
bool Schedule::is_hopeless(const ErrorBar& bar) const {
    if (state_.target.has_limit()) return false;
    return (has_searched() && !may_dilute(bar) && lacks_evidence(bar)) ||
           (shortfall(state_.target, bar) > 1 && needed_work(state_, bar, true) > state_.budget());
}

// Returns the total number of draws that the accuracy calls for.
double Schedule::wanted() const {
    const Plan& plan = state_.plan;
    const Facts& facts = state_.problem.facts;
    const Totals& totals = state_.progress.totals;
    if (!state_.target.has_tolerance()) return kInfinity;
    const double done = state_.done(), search = search_work(facts);
    const double most = plan.defect
                            ? std::max(kDefectShare * search / state_.draw_cost, kFewestDegrees)
                            : kInfinity;
    if (done < 2) return std::min(std::max(real(plan.first_draws), 2.0), most);

    const ErrorBar bar = state_.error_bar();
    if (is_hopeless(bar)) return 0;
    const double lack = shortfall(state_.target, bar), n = real(totals.n);
    const Numbers& counted = lack > kWellWithin ? bar.effective : bar.evidence;
    const bool is_thin = has_searched()
                             ? may_dilute(bar) && lacks_evidence(bar)
                             : rests_on_fewer_than(bar, counted, ample_effective_draws(n));
    double draws = is_thin && !plan.defect ? kLegGrowth * done : 0;
    if (plan.sampling == Sampling::qmc && bar.freedom < kFewestDegrees) {
        draws = std::max({draws, done + 1, (done - 1) * kFewestDegrees / bar.freedom + 1});
    }
    if (lack > 1) {
        // One huge draw that inflates the variance is diluted by a factor of its square root.
        const double diluting =
            std::max(kLegGrowth, std::sqrt(shortfall(state_.target, bar, true)));
        draws = std::max(draws, done * (std::min(lack, diluting) + kOvershoot) + 1);
    }
    return std::min(draws, most);
}

// Returns the most draws that n allows.
double Schedule::draws_left() const {
    return std::ceil(std::min(state_.target.n, kMostCopies) / real(state_.plan.points)) -
           state_.done();
}

// Returns the most draws that the budgets allow in the next leg.
double Schedule::affordable() const {
    const Target& target = state_.target;
    const double left = deadline_ - now();
    if (state_.spent() >= kSpent * state_.budget() || left < (1 - kSpent) * target.max_time)
        return 0;
    const double most = kBudgetShare * (state_.budget() - state_.spent()) / state_.draw_cost;
    if (target.max_time == kInfinity) return most;
    const double timed = (state_.progress.totals.work - work_before_) / state_.draw_cost;
    if (timed == 0)
        return std::min(most,
                        std::max(state_.problem.facts.work(kTimingLeg) / state_.draw_cost, 2.0));
    return std::min({most, kTimedGrowth * timed,
                     kBudgetShare * left * ratio(timed, now() - began_, kInfinity)});
}

// The terms get replicates for the sake of the error and the bias. Once those are on target, they
// grow alike for whatever else an error bar needs, but for any that have their degrees of freedom.
void Schedule::start_multilevel_leg() {
    const Plan& plan = state_.plan;
    Progress& progress = state_.progress;
    const double done = state_.done();
    Numbers counts(plan.sizes.size(), fewest() - done);
    if (done >= fewest()) {
        take_in_levels(state_);
        const double most = affordable() * state_.draw_cost;
        if (most <= 0 || draws_left() <= 0 || is_hopeless(state_.error_bar())) return;
        counts = next_replicates(state_);
        if (std::ranges::max(counts) == 0) {
            const double growth = std::clamp(wanted() / done, 1.0, kLegGrowth) - 1;
            const bool lacks_freedom = state_.error_bar().freedom < kFewestDegrees;
            counts = each(counts.size(), [&](Index i) {
                const double own = progress.totals.count(plan.level_of(i)) / plan.sizes[i];
                return lacks_freedom && own > kFewestDegrees ? 0 : std::ceil(growth * own);
            });
        }
        // A run that is resumed with n counts the points of its base term.
        if (state_.target.has_n() && !state_.target.has_tolerance())
            counts[0] = std::ceil((kLegGrowth - 1) * done);
        counts[0] = std::min(counts[0], draws_left());
        const double work = sum_of(counts.size(), [&](Index i) {
            return counts[i] * plan.sizes[i] *
                   state_.problem.term_cost(plan.level_of(i), plan.base_level);
        });
        for (double& count : counts)
            count = std::floor(count * std::min(ratio(most, work, 1), 1.0));
        progress.sized_by_error = work <= most;
    }
    progress.leg_terms = counts;
    progress.leg_draws = progress.leg_rounds =
        static_cast<std::int64_t>(std::max(std::ranges::max(counts), 0.0));
}

void Schedule::start_leg() {
    if (state_.plan.is_multilevel()) return start_multilevel_leg();
    const Facts& facts = state_.problem.facts;
    const double done = state_.done(), more = wanted() - done,
                 most = std::min(affordable(), draws_left());
    double draws = std::trunc(std::min(more, most));
    if (done == 0) draws = std::max(draws, std::min(fewest(), state_.target.n));
    if (!(draws > 0)) return;
    double rounds =
        std::ceil(draws * state_.draw_cost / (state_.problem.grain.round * facts.unit_work));
    if (!facts.native) rounds = std::max(rounds, callback_rounds(draws));
    if (state_.plan.sampling == Sampling::qmc) rounds = draws;
    Progress& progress = state_.progress;
    progress.sized_by_error = done > 1 && more <= most && !state_.plan.defect;
    progress.leg_draws = static_cast<std::int64_t>(draws);
    progress.leg_rounds = static_cast<std::int64_t>(std::min(rounds, draws));
}

// Returns how many rounds a callback's leg is cut into, given the calls that each round repeats.
double Schedule::callback_rounds(double draws) const {
    const Plan& plan = state_.plan;
    const Facts& facts = state_.problem.facts;
    Level reached = 0;
    while (reached < 256 && draws * plan.distribution.survival(reached) >= 1) ++reached;
    const Level deepest =
        std::min(plan.base_level + reached, facts.max_level.value_or(plan.base_level + reached));
    const double calls =
        kDrawsPerCall * std::max(real(reached), kFewestCalls) * state_.draw_cost +
        kDeepCalls * facts.batch * state_.problem.term_cost(deepest, plan.base_level);
    return std::max(std::min(kCallbackRounds, std::floor(draws * state_.draw_cost / calls)),
                    std::ceil(draws / kLargestRound));
}

std::optional<Shallow> Schedule::too_shallow() const {
    const Plan& plan = state_.plan;
    const MomentTable& terms = state_.progress.totals.terms;
    const double done = state_.done(), coming = real(state_.progress.leg_draws);
    const double gone =
        std::max(state_.spent() / state_.budget(), (now() - started_) / state_.target.max_time);
    if (!state_.options.allow_bias || state_.options.distribution || plan.defect || done < 2 ||
        gone > kTooLate)
        return {};
    ErrorBar bar = state_.error_bar();
    if (!plan.truncation) {
        if (coming == 0 && late_defect(state_.problem, terms, bar.estimate, bar.error))
            return Shallow{};
        return {};
    }
    const Level last = plan.last_level().value();
    if (plan.is_multilevel()) {
        if (coming == 0 || !is_outgrown(state_, bar)) return {};
        return Shallow{last - 1, state_.truncation()};
    }
    const Numbers bias = state_.bias();
    for (double& error : bar.error) error *= std::sqrt(done / (done + coming));
    const bool harmful = any_of(bias.size(), [&](Index k) {
        return bias[k] > kHarmlessBias * state_.widest_error(bar, k);
    });
    if (!harmful || !plan.truncation->can_deepen || std::isinf(std::ranges::max(bias))) return {};
    return Shallow{last, state_.truncation()};
}

double Schedule::fraction_done() const {
    const Target& target = state_.target;
    const double done = state_.done();
    double fraction =
        std::max(state_.spent() / state_.budget(), real(state_.progress.totals.n) / target.n);
    if (target.has_tolerance()) {
        const double accurate = 1 / std::max(shortfall(target, state_.error_bar()), 1.0);
        fraction =
            std::max(fraction, std::min(accurate, done / (done + real(state_.progress.leg_draws))));
    }
    if (target.max_time < kInfinity)
        fraction = std::max(fraction, 1 - (deadline_ - now()) / target.max_time);
    return std::min(fraction, 1.0);
}

}  // namespace umc::plan
