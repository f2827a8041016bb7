#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <span>

namespace umc {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

template <class T>
std::span<const T> view(const Array<T>& array) {
    return {array.data(), static_cast<std::size_t>(array.size())};
}

void bind_random(py::module_& module);
void bind_hull(py::module_& module);
void bind_moments(py::module_& module);
void bind_program(py::module_& module);
void bind_symbol(py::module_& module);
void bind_trees(py::module_& module);
void bind_expr(py::module_& module);
void bind_paths(py::module_& module);
void bind_callback(py::module_& module);
void bind_estimators(py::module_& module);
void bind_plan(py::module_& module);
void bind_stopping(py::module_& module);
void bind_chains(py::module_& module);
void bind_nested(py::module_& module);

}  // namespace umc
