#include "plan/problem.hpp"

namespace umc::plan {
namespace {

// Starting threads takes longer than this many units of work do. A lone one gains nothing, except
// that the caller then asks for the GIL less often, so it is started only for a long call.
constexpr double kUnitsForThreads = 0.5, kUnitsForOneThread = 16;

Threads threads_for(const Problem& problem, double units) {
    const auto poll = [&problem] {
        problem.budget->spend(0);
        problem.poll();
    };
    const double least = problem.threads > 1 ? kUnitsForThreads : kUnitsForOneThread;
    return {problem.facts.native && units > least ? problem.threads : 0, poll};
}

}  // namespace

double PathCosts::operator()(const std::vector<Level>& levels) const {
    double total = 0, finest = 0;
    for (const Level level : levels) {
        // A stored run may have had levels below those that its problem has now.
        finest = level < 0 ? steps.at(std::min(static_cast<Index>(-level), steps.size() - 1))
                           : steps.at(0) * std::exp2(real(level));
        finest = std::min(finest, life * finest + 1);
        total += finest;
    }
    return copies * total + extra_copies * (total - finest);
}

std::vector<Survey> Problem::survey(std::vector<Probe> probes, Key key, std::uint64_t round,
                                    double& spent) const {
    double work = 0, units = 0;
    for (Probe& probe : probes) {
        const double draw = cost(probe.levels);
        probe.cost = facts.units(draw);
        work += real(probe.count) * draw, units += real(probe.count) * probe.cost;
    }
    spent += work;
    budget->spend(work);
    poll();
    return run_probes(*scheme, probes, key, round, threads_for(*this, units));
}

std::vector<Tally> Problem::run(const Job& job, const std::vector<Task>& tasks,
                                double* copies) const {
    const double units = sum_of(tasks.size(), [&](Index i) { return tasks[i].units(); });
    const Sobol* points = job.quasi_terms > 0 ? sobol() : nullptr;
    return run_tasks(*scheme, job, tasks, points, threads_for(*this, units), copies);
}

}  // namespace umc::plan
