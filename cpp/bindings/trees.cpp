// Trees of values: a value, None, or a list or tuple of trees. Every step that is traced takes its
// state apart and puts it together, which in Python took longer than the step's own arithmetic.
#include "bindings/bindings.hpp"

namespace umc {
namespace {

bool is_branching(py::handle tree) { return PyTuple_Check(tree.ptr()) || PyList_Check(tree.ptr()); }

void add_leaves(py::handle tree, py::list& found) {
    if (is_branching(tree)) {
        for (const py::handle branch : tree) add_leaves(branch, found);
    } else if (!tree.is_none()) {
        found.append(tree);
    }
}

// Adds a value for each leaf of the model. It is None wherever the tree has None in place of it.
void add_rows(py::handle model, py::handle tree, py::list& found) {
    if (!is_branching(model)) {
        if (!model.is_none()) found.append(tree);
        return;
    }
    if (!tree.is_none() && py::len(tree) != py::len(model)) {
        throw py::value_error("a state must keep the shape of the initial one");
    }
    int i = 0;
    for (const py::handle branch : model) {
        add_rows(branch, tree.is_none() ? py::none() : py::object(tree[py::int_(i++)]), found);
    }
}

// Returns a list or a tuple of the same class as the model.
py::object like(py::handle model, const py::list& branches) {
    if (PyList_CheckExact(model.ptr())) return branches;
    if (PyList_Check(model.ptr())) return py::type::of(model)(branches);
    PyObject* made =
        PyTuple_Type.tp_new(Py_TYPE(model.ptr()), py::make_tuple(branches).ptr(), nullptr);
    if (made == nullptr) throw py::error_already_set();
    return py::reinterpret_steal<py::object>(made);
}

py::object filled(py::handle model, const py::sequence& rows, std::size_t& next) {
    if (!is_branching(model)) return model.is_none() ? py::none() : py::object(rows[next++]);
    py::list branches;
    for (const py::handle branch : model) branches.append(filled(branch, rows, next));
    return like(model, branches);
}

}  // namespace

void bind_trees(py::module_& module) {
    module.def("leaves", [](py::handle tree) {
        py::list found;
        add_leaves(tree, found);
        return found;
    });
    module.def("rows_like", [](py::handle model, py::handle tree) {
        py::list found;
        add_rows(model, tree, found);
        return found;
    });
    module.def("tree_like", [](py::handle model, const py::sequence& rows) {
        std::size_t next = 0;
        return filled(model, rows, next);
    });
}

}  // namespace umc
