// Markov chains. The user's functions take most of the time, so these keep the GIL throughout.
#include "bindings/records.hpp"
#include "chains/tuning.hpp"

namespace umc {
namespace {

using namespace chains;

// Reads an object that has the dimension and the functions of a Posterior, on arrays of points.
Posterior posterior_of(const py::object& given) {
    const auto dimension = given.attr("dimension").cast<Index>();
    const auto numbers = [](const Array<double>& array) {
        return Numbers(view(array).begin(), view(array).end());
    };
    const auto on_points = [&](const char* name) {
        return [=, own = py::function(given.attr(name))](const Batch& batch) {
            const Array<double> points({batch.values.size() / dimension, dimension},
                                       batch.values.data());
            return numbers(call(own, py::make_tuple(points)));
        };
    };
    const auto refusal = [&](const char* name) {
        return [own = py::function(given.attr(name))](const Point& point) {
            call(own, py::make_tuple(point.at));
        };
    };
    const auto start = [=, own = py::function(given.attr("start"))](Index n, Key key) {
        return numbers(call(own, py::make_tuple(n, key)));
    };
    return {dimension, on_points("log_density"), on_points("f"),
            start,     refusal("refuse_start"),  refusal("refuse_undefined")};
}

// Binds a function that takes a posterior first and random numbers last, to take a key for those.
template <class... Arguments>
auto on_posterior(auto function) {
    return [function](const py::object& given, const Arguments&... arguments, Key key) {
        Posterior posterior = posterior_of(given);
        Variates random(key);
        return function(posterior, arguments..., random);
    };
}

}  // namespace

void bind_chains(py::module_& module) {
    module.def("tune_chains", on_posterior<Target>(tune));
    module.def("chain_meetings", on_posterior<Design, Timing, Index>(meetings_of));
    module.def("chain_copies", on_posterior<Design, Timing, Index>(copies_of));
    module.def("factor_of", Factor::of_columns);
    module.def("settle_lag", [](const py::function& given) {
        Meet meet;
        records::load(given, meet);
        return settle_lag(meet);
    });
    module.def("meeting_tail", [](const Meetings& seen) {
        return py::make_tuple(seen.is_heavy(), seen.tail_index());
    });
    module.attr("chain_patience") = kPatience;
}

}  // namespace umc
