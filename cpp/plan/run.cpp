#include "plan/run.hpp"

#include "plan/maps.hpp"

namespace umc::plan {
namespace {

// A round's work is random, and to leave out the dear ones is a bias. So a round may pass max_work
// by this share of it, or by this many units if that is less, which take a fraction of a second.
constexpr double kSlackShare = 1.0 / 8, kSlackUnits = 256;
// One call draws at most this many tasks, after which the run can report.
constexpr Index kTasksPerCall = 256;

bool fits_its_levels(const State& state) {
    const auto& [totals, pilot_work, draws, rounds, sized_by_error, left] = state.progress;
    const Plan& plan = state.plan;
    const Index terms = plan.distribution.q.size();
    const auto is_size = [](double size) { return size >= 1 && size <= kMostCopies; };
    return plan.truncation && plan.sampling == Sampling::qmc && plan.distribution.is_truncated() &&
           terms > Index{kFewestDifferences} && terms <= plan.sizes.size() &&
           left.size() <= plan.sizes.size() && std::ranges::all_of(plan.sizes, is_size) &&
           (rounds == 0 || (!left.empty() && std::ranges::max(left) >= real(rounds))) &&
           (totals.n == 0 || totals.terms.rows().size() >= terms);
}

void judge_maps(State& state) {
    const Facts& facts = state.problem.facts;
    Totals& totals = state.progress.totals;
    if (!facts.maps.any() || totals.n == 0) return;
    for (MomentTable* table : {&totals.copies, &totals.terms, &totals.replicates})
        level_up_maps(facts, *table);
    state.target.least_sizes = map_sizes(facts, state.error_bar().estimate);
}

// A state may come from a file.
State checked(State state) {
    Totals& totals = state.progress.totals;
    const Plan& plan = state.plan;
    const Index outputs = state.problem.facts.outputs;
    if (totals.n == 0) totals = {.outputs = outputs};
    const auto fits = [&](const MomentTable& table, bool is_needed) {
        if (table.rows().empty()) return !is_needed || totals.n == 0;
        return table.first().size() == outputs;
    };
    const bool has_cumulants = totals.cumulants.size() == 2 &&
                               totals.cumulants[0].size() == outputs &&
                               totals.cumulants[1].size() == outputs;
    const bool needs_cumulants = plan.sampling == Sampling::stratified && totals.n > 0;
    if (totals.outputs != outputs || totals.n < 0 || !fits(totals.copies, !plan.is_multilevel()) ||
        !fits(totals.terms, true) || !fits(totals.replicates, plan.sampling == Sampling::qmc) ||
        !(has_cumulants || (totals.cumulants.empty() && !needs_cumulants)) || plan.points < 1 ||
        plan.pack < 1 || plan.stride < 1 || plan.stride > 2 || plan.distribution.q.empty() ||
        state.progress.leg_draws < state.progress.leg_rounds ||
        (plan.is_multilevel() && !fits_its_levels(state))) {
        throw std::invalid_argument("the stored plan and its totals do not fit together");
    }
    state.draw_cost = ratio(totals.work, state.done());
    judge_maps(state);
    return state;
}

}  // namespace

Run::Run(State given, double elapsed)
    : state(checked(std::move(given))), schedule(state, elapsed) {}

void Run::prepare() {
    state.spots = state.problem.blind_spots(state.plan.last_level());
    ladder_.emplace(state.problem, state.plan, state.keys);
    state.draw_cost = ladder_->mean_cost() * real(state.plan.points);
}

std::optional<Shallow> Run::start_leg() {
    begun_.clear();
    handed_out_ = handed_back_ = 0, begun_draws_ = begun_work_ = 0, tally_ = {};
    if (state.progress.leg_rounds > 0) return {};
    schedule.start_leg();
    if (state.plan.is_multilevel())
        state.draw_cost = ladder_.value().mean_cost() * real(state.plan.points);
    return schedule.too_shallow();
}

bool Run::begin_round() {
    const Progress& progress = state.progress;
    const std::int64_t index = progress.totals.rounds + std::ssize(begun_);
    const std::int64_t left = progress.leg_rounds - std::ssize(begun_);
    if (left <= 0 || (index > 1 && schedule.out_of_time())) return false;
    const std::int64_t size =
        (progress.leg_draws - static_cast<std::int64_t>(begun_draws_) + left - 1) / left;
    Ladder& ladder = ladder_.value();
    const auto number = static_cast<std::uint64_t>(index);
    Round next = state.plan.is_multilevel()
                     ? ladder.replicate(number, progress.leg_terms, real(begun_.size()))
                     : ladder.round(number, size * state.plan.points);
    const double most = state.target.max_work;
    const double slack = std::min(kSlackShare * most, kSlackUnits * state.problem.facts.unit_work);
    if (state.done() + begun_draws_ < schedule.fewest()) {
        // An error bar needs this round, so only the clock may stop it.
        state.problem.budget->spend(next.work);
    } else if (state.spent() + begun_work_ + next.work > most + slack) {
        was_cut = true;
        return false;
    }
    begun_draws_ += real(size), begun_work_ += next.work, handed_out_ = 0;
    begun_.push_back(std::move(next));
    return true;
}

std::optional<Task> Run::next_task() {
    if ((begun_.empty() || handed_out_ == begun_.back().tasks.size()) && !begin_round()) return {};
    return begun_.back().tasks[handed_out_++];
}

bool Run::add(const Tally& tally) {
    const Round& oldest = begun_.at(0);
    tally_.copies.merge(tally.copies), tally_.terms.merge(tally.terms);
    if (++handed_back_ < oldest.tasks.size()) return false;
    const std::int64_t draws = state.plan.is_multilevel() ? 1 : oldest.copies / state.plan.points;
    for (double& left : state.progress.leg_terms) left -= 1;
    state.progress.totals.add(state.plan, oldest.copies, oldest.work, std::exchange(tally_, {}));
    state.progress.leg_draws -= draws, state.progress.leg_rounds -= 1;
    begun_draws_ -= real(draws), begun_work_ -= oldest.work, handed_back_ = 0;
    begun_.pop_front();
    judge_maps(state);
    return true;
}

std::optional<Index> Run::draw() {
    const Problem& problem = state.problem;
    // A callback may be slow, so it gets one task at a time.
    const double enough = problem.facts.native ? problem.grain.call * real(problem.threads) : 0;
    std::vector<Task> tasks;
    double units = 0;
    while (units <= enough && tasks.size() < kTasksPerCall) {
        std::optional<Task> task = next_task();
        if (!task) break;
        units += task->units();
        tasks.push_back(std::move(*task));
    }
    if (tasks.empty()) return {};
    const std::vector<Tally> tallies = problem.run(job(), tasks);
    Index rounds = 0;
    for (const Tally& tally : tallies) rounds += add(tally);
    if (tallies.size() < tasks.size()) throw OutOfTime();
    return rounds;
}

void Run::mark_unreliable() {
    state.plan.defect = true;
    state.progress.leg_draws = state.progress.leg_rounds = 0;
}

}  // namespace umc::plan
