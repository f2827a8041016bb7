#include "hull/hull.hpp"

#include "bindings/records.hpp"

namespace umc {
namespace {

template <auto compute, py::ssize_t shorter_by>
Array<double> over_points(const Array<double>& t, const Array<double>& gamma) {
    if (t.size() < 2 || t.size() != gamma.size()) {
        throw py::value_error("t and gamma must have the same length, at least 2");
    }
    Array<double> result(t.size() - shorter_by);
    const std::span out(result.mutable_data(), static_cast<std::size_t>(result.size()));
    {
        const WithoutGil released;
        compute(view(t), view(gamma), out);
    }
    return result;
}

plan::LevelFunction level_function(const py::function& function) {
    plan::LevelFunction loaded;
    records::load(function, loaded);
    return loaded;
}

template <auto compute>
double over_levels(const plan::Distribution& distribution, const py::function& function) {
    return compute(distribution, level_function(function));
}

Array<double> survival(const plan::Distribution& distribution, const Array<Level>& levels) {
    Array<double> q(levels.size());
    std::map<Level, double> known;  // an optimal tail calls the user's functions for each level
    std::ranges::transform(view(levels), q.mutable_data(), [&](Level level) {
        if (!distribution.optimum) return distribution.survival(level);
        return known.contains(level) ? known[level] : known[level] = distribution.survival(level);
    });
    return q;
}

}  // namespace

void bind_hull(py::module_& module) {
    module.def("lower_hull", over_points<lower_hull, 0>);
    module.def("optimal_survival", over_points<optimal_survival, 1>);
    module.def("survival", survival);
    module.def("single_term_chances", plan::single_term_chances);
    module.def("infinite_optimum", [](const py::function& t, const py::function& gamma,
                                      Level convex_from) {
        return plan::infinite_optimum(level_function(t), level_function(gamma), convex_from);
    });
    module.def("expected_cost", over_levels<plan::expected_cost>);
    module.def("randomised_variance", over_levels<plan::randomised_variance>);
    module.def("weighted_variance", over_levels<plan::weighted_variance>);
}

}  // namespace umc
