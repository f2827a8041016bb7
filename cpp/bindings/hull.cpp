#include "hull/hull.hpp"

#include "bindings/bindings.hpp"
#include "bindings/interpreter.hpp"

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

}  // namespace

void bind_hull(py::module_& module) {
    module.def("lower_hull", over_points<lower_hull, 0>);
    module.def("optimal_survival", over_points<optimal_survival, 1>);
}

}  // namespace umc
