#include "plan/ladder.hpp"

namespace umc::plan {
namespace {

// A run that has come this far is long, and larger tasks let one scheduler feed more workers.
constexpr std::uint64_t kLateRound = 64;
constexpr double kLateGrowth = 8, kFewestCopiesPerTask = 64;
// The ladder starts with more levels than most runs draw, and is doubled up to kMaxDepth.
constexpr Index kFirstDepth = 24, kMaxDepth = Index{1} << 24;
// The mean cost counts levels down to this q. A slow tail is followed to the next, or this far.
constexpr double kCounted = 1e-8, kFollowed = 1e-4;
constexpr Index kFollowedDepth = 1024;
// One copy would not finish if it took this much work, and this many times the round's level 0.
constexpr Work kEndless{1e11, 1e10};
constexpr double kEndlessFactor = 1e3;
// Paths count their steps in 62 bits.
constexpr Level kDeepestPath = 60;

}  // namespace

Ladder::Ladder(const Problem& problem, const Plan& plan, Keys keys)
    : problem_(problem), plan_(plan), keys_(keys) {
    if (!plan.is_multilevel()) {
        extend(kFirstDepth);
        return;
    }
    // Each term is drawn by itself, on any level that the run may come to.
    job_ = {Estimator::single, {}, {}, keys.paths};
    for (Level level = plan.base_level; level <= kDeepestPath; ++level)
        job_.levels.push_back(level), job_.weights.push_back(1);
    job_.quasi_terms = job_.levels.size();
}

void Ladder::extend(Index depths) {
    if (depths > kMaxDepth) {
        throw std::invalid_argument(
            "distribution drew a level past 8,388,608: its tail is too heavy");
    }
    const Facts& facts = problem_.facts;
    while (q_.size() <= depths) {
        const Level level = plan_.level_of(q_.size());
        q_.push_back(level > facts.max_level.value_or(level) ? 0 : plan_.survival(level));
    }
    const bool single = plan_.estimator == Estimator::single;
    // Where q is flat, the coupled sum's terms telescope and the levels between are skipped.
    const bool skips = plan_.estimator == Estimator::coupled && facts.telescopes;
    rungs_.clear();
    job_ = {plan_.estimator, {}, {}, keys_.paths};
    for (Index i = 0; i < depths; ++i) {
        const double ends = q_[i] - q_[i + 1];
        // Close to underflow, the differences of q mean nothing.
        if (single && ends == 0 && q_[i] > 1e-250) {
            throw std::invalid_argument(
                "distribution gives level " + std::to_string(i) +
                " no probability, which would bias estimator='single'. Use another estimator, or a "
                "q that falls at every level");
        }
        if ((skips ? ends : q_[i]) <= 0) continue;
        rungs_.push_back(i);
        job_.levels.push_back(plan_.level_of(i));
        job_.weights.push_back(1 / std::max(single ? ends : q_[i], kTiny));
    }
    if (plan_.sampling == Sampling::qmc)
        job_.quasi_terms = plan_.pack > 1 ? plan_.whole_levels() : rungs_.size();
}

// Returns the work of a copy that ends on this rung.
double Ladder::cost(Index rung) {
    const std::vector<Level>& levels = job_.levels;
    if (plan_.estimator == Estimator::independent) {
        for (Index i = term_totals_.size() - 1; i <= rung; ++i) {
            term_totals_.push_back(
                term_totals_.back() +
                (i == 0 ? problem_.cost({levels[0]}) : problem_.cost({levels[i - 1], levels[i]})));
        }
        return term_totals_[rung + 1];
    }
    if (const auto found = costs_.find(rung); found != costs_.end()) return found->second;
    const double own =
        plan_.estimator == Estimator::single
            ? problem_.term_cost(levels[rung], plan_.base_level)
            : problem_.cost(
                  {levels.begin(), levels.begin() + static_cast<std::ptrdiff_t>(rung) + 1});
    return costs_[rung] = own;
}

double Ladder::mean_cost() {
    if (plan_.is_multilevel()) {
        const Numbers all(plan_.sizes.size(), 1);
        return replicate(0, all, 0).work / real(plan_.points);
    }
    while (q_.back() > kFollowed && q_.size() < kFollowedDepth && !problem_.facts.native)
        extend(2 * q_.size());
    const double mean = sum_of(rungs_.size(), [&](Index rung) {
        const Index i = rungs_[rung];
        return q_[i] > kCounted ? (q_[i] - q_[i + 1]) * cost(rung) : 0;
    });
    return std::max(mean, problem_.cost({std::min<Level>(plan_.base_level, 0)}));
}

// Returns how many of n copies have N >= i, down to the first level that none reaches.
std::vector<std::int64_t> Ladder::reaching(std::int64_t n, Stream stream) {
    std::vector<std::int64_t> counts{n};
    alignas(64) double uniforms[kLanes]{};
    if (plan_.sampling != Sampling::iid) stream.uniforms(uniforms, kLanes);
    const double u = uniforms[0], pack = real(std::min(plan_.pack, n));
    for (Index i = 1; counts.back() > 0; ++i) {
        if (i >= q_.size()) extend(2 * q_.size());
        if (plan_.sampling == Sampling::iid) {
            counts.push_back(stream.binomial(counts.back(), q_[i] / q_[i - 1]));
            continue;
        }
        // Systematic sampling: each count is n q_i rounded up or down, with the mean n q_i.
        const double expected = real(n) * q_[i], whole = std::floor(expected);
        const double count =
            whole < pack ? pack * (expected / pack + u >= 1) : whole + (expected - whole + u >= 1);
        counts.push_back(static_cast<std::int64_t>(count));
    }
    return counts;
}

// Adds draws that each take this much work to a round's last task, and to new ones as those fill.
void Ladder::add(Round& made, std::uint64_t index, Stratum rest, double each) const {
    const double size = problem_.grain.task * (index >= kLateRound ? kLateGrowth : 1);
    const double units = problem_.facts.units(each);
    made.work += real(rest.count) * each;
    while (rest.count > 0) {
        if (made.tasks.empty() || made.tasks.back().units() >= size)
            made.tasks.push_back({index, made.tasks.size(), {}});
        const double fitting =
            std::clamp(std::floor((size - made.tasks.back().units()) / units) + 1,
                       kFewestCopiesPerTask, kMostCopies);
        const std::int64_t count = std::min(rest.count, static_cast<std::int64_t>(fitting));
        made.tasks.back().strata.push_back({rest.depth, count, rest.position, units});
        rest.count -= count, rest.position += count;
    }
}

Round Ladder::replicate(std::uint64_t index, const Numbers& counts, double done) const {
    Round made{counts.at(0) > done ? plan_.points : 0};
    for (Index i = counts.size(); i-- > 0;) {
        if (counts[i] <= done) continue;
        add(made, index, {i, static_cast<std::int64_t>(plan_.sizes.at(i))},
            problem_.term_cost(job_.levels.at(i), plan_.base_level));
    }
    return made;
}

Round Ladder::round(std::uint64_t index, std::int64_t n) {
    const Facts& facts = problem_.facts;
    const std::vector<std::int64_t> counts = reaching(n, Stream(keys_.counts, index, 0, 0));
    Round made{n};
    for (Index depth = counts.size() - 1; depth-- > 0;) {
        const std::int64_t position = counts[depth + 1];
        if (position == counts[depth]) continue;
        const auto rung =
            static_cast<Index>(std::ranges::lower_bound(rungs_, depth) - rungs_.begin());
        const Level level = job_.levels.at(rung);
        if (position == 0 &&
            ((facts.native && level > kDeepestPath) ||
             cost(rung) > std::max(facts.work(kEndless), kEndlessFactor * real(n) * cost(0)))) {
            throw std::invalid_argument(
                "distribution drew level " + std::to_string(level) +
                ", a single copy of which would not finish. Its tail must fall faster than costs "
                "grow for the expected work to be finite");
        }
        add(made, index, {rung, counts[depth] - position, position}, cost(rung));
    }
    made.job = job_;
    return made;
}

}  // namespace umc::plan
