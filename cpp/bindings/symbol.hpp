// A term is a float or a Symbol in Python, and a mask is an integer.
#pragma once

#include "bindings/bindings.hpp"
#include "expr/graph.hpp"

namespace umc {

// A graph that a Python object owns. Each Symbol keeps that object alive.
struct OwnedGraph : expr::Graph {
    using Graph::Graph;
    PyObject* owner = nullptr;
    bool is_users = false;  // whether it records a user's function
};

expr::Term to_term(py::handle value);
py::object from_term(const expr::Term& term);
expr::Mask to_mask(py::handle number);
py::object from_mask(const expr::Mask& mask);

}  // namespace umc

namespace pybind11::detail {

template <>
struct type_caster<umc::expr::Term> {
    PYBIND11_TYPE_CASTER(umc::expr::Term, const_name("Value"));
    bool load(handle source, bool /*convert*/) {
        value = umc::to_term(source);
        return true;
    }
    static handle cast(const umc::expr::Term& term, return_value_policy /*policy*/,
                       handle /*parent*/) {
        return umc::from_term(term).release();
    }
};

template <>
struct type_caster<umc::expr::Mask> {
    PYBIND11_TYPE_CASTER(umc::expr::Mask, const_name("int"));
    bool load(handle source, bool /*convert*/) {
        value = umc::to_mask(source);
        return true;
    }
    static handle cast(const umc::expr::Mask& mask, return_value_policy /*policy*/,
                       handle /*parent*/) {
        return umc::from_mask(mask).release();
    }
};

}  // namespace pybind11::detail
