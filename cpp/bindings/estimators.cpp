#include "bindings/bindings.hpp"
#include "bindings/interpreter.hpp"
#include "estimators/line_search.hpp"
#include "estimators/sums.hpp"
#include "estimators/survey.hpp"

namespace umc {
namespace {

using StratumTuple = std::tuple<std::size_t, std::int64_t, std::int64_t, double>;
using TaskTuple = std::tuple<std::uint64_t, std::uint64_t, std::vector<StratumTuple>>;
using ProbeTuple = std::tuple<std::vector<Level>, std::int64_t, double>;

// They stop on Ctrl-C, and after so many seconds.
Threads interruptible(std::size_t count, double seconds) {
    using Clock = std::chrono::steady_clock;
    return {count, [seconds, start = Clock::now()] {
                if (std::chrono::duration<double>(Clock::now() - start).count() >= seconds) {
                    throw OutOfTime();
                }
                const WithGil acquired;
                if (PyErr_CheckSignals() != 0) throw py::error_already_set();
            }};
}

Estimator to_estimator(const std::string& name) {
    if (name == "coupled") return Estimator::coupled;
    if (name == "independent") return Estimator::independent;
    if (name == "single") return Estimator::single;
    throw py::value_error("unknown estimator " + name);
}

std::vector<std::pair<MomentTable, MomentTable>> run(
    const Scheme& scheme, const std::string& estimator, const Array<Level>& levels,
    const Array<double>& weights, const std::vector<TaskTuple>& tuples, Key key, const Sobol* sobol,
    std::size_t quasi_terms, std::size_t threads, double seconds,
    std::optional<py::array_t<double, py::array::c_style>> copies) {
    const Ladder ladder{to_estimator(estimator),
                        {view(levels).begin(), view(levels).end()},
                        {view(weights).begin(), view(weights).end()}};
    std::vector<Task> tasks;
    for (const auto& [round, index, strata] : tuples) {
        tasks.push_back({round, index, {}});
        for (const auto& [depth, count, position, cost] : strata) {
            tasks.back().strata.push_back({depth, count, position, cost});
            if (copies &&
                position + count > copies->size() / static_cast<py::ssize_t>(scheme.outputs())) {
                throw py::value_error("copies is too small");
            }
        }
    }
    const Sampling sampling{key, sobol, quasi_terms, copies ? copies->mutable_data() : nullptr};
    const WithoutGil released;
    std::vector<std::pair<MomentTable, MomentTable>> results;
    for (Tally& tally :
         run_tasks(scheme, ladder, tasks, sampling, interruptible(threads, seconds))) {
        results.emplace_back(std::move(tally.copies), std::move(tally.terms));
    }
    return results;
}

std::vector<Survey> survey(const Scheme& scheme, const std::vector<ProbeTuple>& tuples, Key key,
                           std::uint64_t round, std::size_t threads, double seconds) {
    std::vector<Probe> probes;
    probes.reserve(tuples.size());
    for (const auto& [levels, count, cost] : tuples) probes.push_back({levels, count, cost});
    const WithoutGil released;
    return run_probes(scheme, probes, key, round, interruptible(threads, seconds));
}

py::tuple search(const PathScheme& scheme, const Program& claims, Level level, std::size_t lines,
                 std::size_t splits, bool along_sizes, double seconds) {
    const Findings found = [&] {
        const WithoutGil released;
        return search_lines(scheme, claims, {level, lines, splits, along_sizes},
                            interruptible(1, seconds));
    }();
    const std::vector<std::size_t> shape{kOctaveRows, kOctaves, scheme.outputs()};
    return py::make_tuple(Array<double>(shape, found.octaves.data()), found.hidden);
}

}  // namespace

void bind_estimators(py::module_& module) {
    using namespace py::literals;
    module.def("run_tasks", run, "scheme"_a, "estimator"_a, "levels"_a, "weights"_a, "tasks"_a,
               "key"_a, "sobol"_a, "quasi_terms"_a, "threads"_a, "seconds"_a,
               py::arg("copies").noconvert() = py::none());
    module.def("run_probes", survey);
    module.def("search_lines", search, "scheme"_a, "claims"_a, "level"_a, "lines"_a, "splits"_a,
               "along_sizes"_a, "seconds"_a);
    py::class_<Survey>(module, "Survey")
        .def_readonly("values", &Survey::values)
        .def_readonly("differences", &Survey::differences)
        .def_readonly("remainders", &Survey::remainders)
        .def_readonly("gaps", &Survey::gaps)
        .def("eta_bar", eta_bar)
        .def("eta_tilde", eta_tilde);
}

}  // namespace umc
