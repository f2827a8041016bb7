#include "bindings/records.hpp"
#include "bindings/stoppable.hpp"
#include "estimators/line_search.hpp"

namespace umc {
namespace {

using Copies = std::optional<py::array_t<double, py::array::c_style>>;

// Returns where to keep each copy of these tasks, if they are to be kept.
double* room_for(Copies& copies, const std::vector<Task>& tasks, std::size_t outputs) {
    if (!copies) return nullptr;
    for (const Task& task : tasks) {
        for (const Stratum& stratum : task.strata) {
            if (stratum.position + stratum.count >
                copies->size() / static_cast<py::ssize_t>(outputs)) {
                throw py::value_error("copies is too small");
            }
        }
    }
    return copies->mutable_data();
}

std::vector<std::pair<MomentTable, MomentTable>> run(plan::Problem& problem, const Job& job,
                                                     const std::vector<Task>& tasks,
                                                     Copies copies) {
    double* kept = room_for(copies, tasks, problem.scheme->outputs());
    problem.poll = check_signals;
    const WithoutGil released;
    std::vector<std::pair<MomentTable, MomentTable>> results;
    for (Tally& tally : problem.run(job, tasks, kept)) {
        results.emplace_back(std::move(tally.copies), std::move(tally.terms));
    }
    if (results.size() < tasks.size()) throw OutOfTime();
    return results;
}

std::vector<Survey> survey(plan::Problem& problem, const std::vector<Probe>& probes, Key key,
                           std::uint64_t round) {
    problem.poll = check_signals;
    const WithoutGil released;
    double work = 0;
    return problem.survey(probes, key, round, work);
}

// Returns draws of Y on one level, or of the difference of two, on a key of their own.
Array<double> probe(const Scheme& scheme, const std::vector<Level>& levels, std::int64_t paths,
                    double units, Budget& budget) {
    Array<double> copies({static_cast<std::size_t>(paths), scheme.outputs()});
    double* kept = copies.mutable_data();
    const Job job{Estimator::single, levels, std::vector(levels.size(), 1.0)};
    const Task task{0, 0, {{levels.size() - 1, paths, 0, units}}};
    {
        const WithoutGil released;
        run_tasks(scheme, job, {task}, nullptr, stoppable(task.units() > 1 ? 1 : 0, budget), kept);
    }
    return copies;
}

py::tuple search(const PathScheme& scheme, const Program& claims, Level level, std::size_t lines,
                 std::size_t splits, bool along_sizes, Budget& budget) {
    const Findings found = [&] {
        const WithoutGil released;
        return search_lines(scheme, claims, {level, lines, splits, along_sizes},
                            stoppable(1, budget));
    }();
    const std::vector<std::size_t> shape{kOctaveRows, kOctaves, scheme.outputs()};
    return py::make_tuple(Array<double>(shape, found.octaves.data()), found.hidden);
}

}  // namespace

void bind_estimators(py::module_& module) {
    using namespace py::literals;
    py::class_<Budget, std::shared_ptr<Budget>>(module, "Budget")
        .def(py::init<double, double, double>())
        .def("spend", &Budget::spend)
        .def("seconds_left", &Budget::seconds_left);
    module.def("run_tasks", run, "problem"_a, "job"_a, "tasks"_a,
               py::arg("copies").noconvert() = py::none());
    module.def("run_probes", survey);
    module.def("probe", probe);
    module.def("search_lines", search);
    py::class_<Survey>(module, "Survey")
        .def_readonly("values", &Survey::values)
        .def_readonly("differences", &Survey::differences)
        .def("eta_bar", eta_bar)
        .def("eta_tilde", eta_tilde);
}

}  // namespace umc
