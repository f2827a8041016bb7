#include "bindings/records.hpp"
#include "plan/diagnosis.hpp"
#include "plan/run.hpp"
#include "plan/tilting/search.hpp"
#include "plan/verdict.hpp"

namespace umc::plan {
namespace {

using Released = py::call_guard<WithoutGil>;

// Returns a copy, so that the caller's outlives it and ends with the GIL.
Problem interruptible(Problem problem) {
    problem.poll = check_signals;
    return problem;
}

void bind_planner(py::module_& module) {
    py::class_<Planner>(module, "Planner")
        .def(py::init([](const Problem& problem, const Target& target, const Options& options,
                         const Keys& keys, Level lowest, double spent) {
                 const WithoutGil released;
                 return std::make_unique<Planner>(interruptible(problem), target, options, keys,
                                                  lowest, spent);
             }),
             py::keep_alive<1, 2>())
        .def("find_tilt", &Planner::find_tilt, Released())
        .def_property_readonly("work", &Planner::work)
        .def("plan", &Planner::plan, Released());
    module.def(
        "diagnose",
        [](const Problem& problem, Key key, Level first, Level last, std::int64_t draws) {
            return Diagnosis(interruptible(problem), key, first, last, draws);
        },
        Released());
}

void bind_run(py::module_& module) {
    py::class_<Run>(module, "Run")
        .def(py::init([](const Problem& problem, const Target& target, const Options& options,
                         const Keys& keys, const Plan& plan, const Progress& progress,
                         double elapsed) {
                 return std::make_unique<Run>(
                     State{interruptible(problem), target, options, keys, plan, progress}, elapsed);
             }),
             py::keep_alive<1, 2>())
        .def("prepare", &Run::prepare)
        .def("start_leg", &Run::start_leg)
        .def("next_task", &Run::next_task)
        .def("job", &Run::job)
        .def("add", [](Run& run, const MomentTable& copies,
                       const MomentTable& terms) { return run.add({copies, terms}); })
        .def("draw", &Run::draw, Released())
        .def("mark_unreliable", &Run::mark_unreliable)
        .def("out_of_time", [](const Run& run) { return run.schedule.out_of_time(); })
        .def("fraction_done", [](const Run& run) { return run.schedule.fraction_done(); })
        .def("largest_error",
             [](const Run& run) { return std::ranges::max(run.state.error_bar().error); })
        .def("progress", [](const Run& run) { return run.state.progress; })
        .def("plan", [](const Run& run) { return run.state.plan; })
        .def("verdict", [](const Run& run) { return Verdict(run.state); })
        .def_readonly("was_cut", &Run::was_cut)
        .def_property_readonly("draws", [](const Run& run) { return run.state.done(); })
        .def_property_readonly("is_in_leg",
                               [](const Run& run) { return run.state.progress.leg_rounds > 0; });
    module.def("round_of",
               [](const Problem& problem, const Plan& plan, const Keys& keys, std::uint64_t index,
                  std::int64_t n) { return Ladder(problem, plan, keys).round(index, n); });
}

}  // namespace
}  // namespace umc::plan

void umc::bind_plan(py::module_& module) {
    using namespace plan;
    module.attr("largest_unit") = kLargestUnit;
    module.attr("spent_share") = kSpent;
    py::class_<PathCosts>(module, "PathCosts")
        .def(py::init<Numbers, double, double, double>())
        .def("__call__", &PathCosts::operator());
    // These fill in the defaults of what a file holds, and raise if it has the wrong types.
    module.def("as_plan", [](const Plan& plan) { return plan; });
    module.def("as_progress", [](const Progress& progress) { return progress; });
    module.def("usual_outputs", [](const Array<double>& outputs) {
        Rows rows;
        records::load(outputs, rows);
        return usual_outputs(rows);
    });
    bind_planner(module);
    bind_run(module);
}
