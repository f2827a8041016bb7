// The handle to a node. Schemes are written in its arithmetic, so it uses Python's C API directly,
// at a tenth of the cost of a class of pybind11's.
#include "bindings/symbol.hpp"

#include "bindings/interpreter.hpp"
#include "bindings/nodes.hpp"
#include "expr/simplify.hpp"

namespace umc {
namespace {

struct Symbol {
    PyObject base;
    OwnedGraph* graph;
    expr::Index index;
};

// The class of all handles, and the subclass with NumPy's spellings that results are made of.
PyTypeObject *symbol_type = nullptr, *result_type = nullptr;
constexpr std::size_t kMaskBytes = expr::Mask().size() / 8;

Symbol& as_symbol(PyObject* object) { return *reinterpret_cast<Symbol*>(object); }
bool is_symbol(PyObject* object) { return PyObject_TypeCheck(object, symbol_type) != 0; }

bool is_traced_for_user(PyObject* symbol) {
    return as_symbol(symbol).graph != nullptr && as_symbol(symbol).graph->is_users;
}

void point(Symbol& symbol, OwnedGraph* graph, expr::Index index) {
    if (graph != nullptr) Py_INCREF(graph->owner);
    symbol.index = index;
    if (const OwnedGraph* old = std::exchange(symbol.graph, graph)) Py_DECREF(old->owner);
}

// Runs the body of a function that Python calls, and hands any exception over to it.
template <class Body>
PyObject* guarded(Body body) {
    try {
        return body().release().ptr();
    } catch (const std::exception&) {
        py::detail::try_translate_exceptions();
        return nullptr;
    }
}

int initialise(PyObject* self, PyObject* arguments, PyObject* /*keywords*/) {
    PyObject* none = guarded([&] {
        const auto [owner, index] =
            py::handle(arguments).cast<std::pair<py::object, expr::Index>>();
        auto& graph = owner.cast<OwnedGraph&>();
        if (index < 0 || index >= std::ssize(graph.nodes())) throw py::index_error("no such node");
        graph.owner = owner.ptr();
        point(as_symbol(self), &graph, index);
        return py::none();
    });
    Py_XDECREF(none);
    return none == nullptr ? -1 : 0;
}

void destroy(PyObject* self) {
    PyTypeObject* type = Py_TYPE(self);
    point(as_symbol(self), nullptr, 0);
    type->tp_free(self);
    Py_DECREF(type);
}

// Returns the result of an operator. What the core does not take goes to NumPy's function of that
// name, as an array does. A user's code gets NumPy's results, which can be indexed, for all but the
// sums and products of floats that a product of matrices is made of.
template <class... Objects>
PyObject* operated(Op op, bool is_common, Objects*... operands) {
    const bool is_users = ((is_symbol(operands) && is_traced_for_user(operands)) || ...);
    const auto fits = [&](PyObject* x) {
        return is_symbol(x) || PyFloat_Check(x) || (PyLong_Check(x) && !is_users);
    };
    return guarded([&] {
        if ((is_common || !is_users) && (fits(operands) && ...)) {
            return from_term(expr::apply(op, {to_term(operands)...}));
        }
        return call(py::handle(reinterpret_cast<PyObject*>(result_type)).attr("_by_numpy"),
                    py::make_tuple(signature(op).name, py::handle(operands)...));
    });
}

template <Op op>
PyObject* unary(PyObject* self) {
    return operated(op, false, self);
}

template <Op op, bool is_common = false>
PyObject* binary(PyObject* a, PyObject* b) {
    return operated(op, is_common, a, b);
}

PyObject* apply(PyObject* /*module*/, PyObject* const* arguments, Py_ssize_t count) {
    return guarded([&] {
        const Op op = op_named(count > 0 ? py::handle(arguments[0]).cast<std::string_view>() : "");
        if (count != arity(op) + 1 || count == 1 || has(op, kReadsTable)) {
            throw py::type_error(std::string("wrong operands for ") + signature(op).name);
        }
        expr::Operands operands;
        for (unsigned k = 0; k < arity(op); ++k) operands[k] = to_term(arguments[k + 1]);
        return from_term(expr::apply(op, operands));
    });
}

template <auto read>
PyGetSetDef property(const char* name) {
    const getter get = [](PyObject* self, void* /*closure*/) {
        return guarded([&] { return py::object(py::cast(read(to_term(self)))); });
    };
    return {name, get, nullptr, nullptr, nullptr};
}

template <class Function>
PyType_Slot slot(int number, Function* function) {
    return {number, reinterpret_cast<void*>(function)};
}

}  // namespace

expr::Term to_term(py::handle value) {
    if (is_symbol(value.ptr()) && as_symbol(value.ptr()).graph != nullptr) {
        return {*as_symbol(value.ptr()).graph, as_symbol(value.ptr()).index};
    }
    const double number = PyFloat_AsDouble(value.ptr());
    if (number == -1 && PyErr_Occurred() != nullptr) throw py::error_already_set();
    return number;
}

py::object from_term(const expr::Term& term) {
    if (term.is_number()) return py::float_(term.number());
    PyObject* made = result_type->tp_alloc(result_type, 0);
    if (made == nullptr) throw py::error_already_set();
    // It can be in no cycle, and collections would otherwise take longer than tracing does.
    if (PyObject_GC_IsTracked(made) != 0) PyObject_GC_UnTrack(made);
    point(as_symbol(made), static_cast<OwnedGraph*>(&term.graph()), term.index());
    return py::reinterpret_steal<py::object>(made);
}

// A negative number has all of its higher bits set, as in Python.
expr::Mask to_mask(py::handle number) {
    int overflow = 0;
    const long long small = PyLong_AsLongLongAndOverflow(number.ptr(), &overflow);
    if (PyErr_Occurred() != nullptr) throw py::error_already_set();
    if (overflow == 0) {
        const auto bits = static_cast<unsigned long long>(small);
        return small < 0 ? ~expr::Mask(~bits) : expr::Mask(bits);
    }
    const auto bytes = number.attr("to_bytes")(kMaskBytes, "big", py::arg("signed") = true);
    expr::Mask mask;
    for (const char byte : bytes.cast<std::string>()) {
        mask = (mask << 8) | expr::Mask(static_cast<unsigned char>(byte));
    }
    return mask;
}

py::object from_mask(const expr::Mask& mask) {
    if ((mask >> 64).none()) return py::int_(mask.to_ullong());
    return py::reinterpret_steal<py::object>(
        PyLong_FromString(mask.to_string().c_str(), nullptr, 2));
}

void bind_symbol(py::module_& module) {
    using expr::Term;
    static PyGetSetDef properties[] = {
        property<[](const Term& x) { return x.index(); }>("index"),
        property<[](const Term& x) { return x.mask(); }>("mask"),
        property<[](const Term& x) { return x.is_condition(); }>("is_condition"),
        property<[](const Term& x) { return std::pair(x.range().low, x.range().high); }>("range"),
        property<[](const Term& x) { return static_cast<OwnedGraph*>(&x.graph()); }>("graph"),
        {}};
    PyType_Slot slots[] = {slot(Py_tp_new, PyType_GenericNew),
                           slot(Py_tp_init, initialise),
                           slot(Py_tp_dealloc, destroy),
                           {Py_tp_getset, properties},
                           slot(Py_nb_negative, unary<Op::negative>),
                           slot(Py_nb_absolute, unary<Op::absolute>),
                           slot(Py_nb_add, binary<Op::add, true>),
                           slot(Py_nb_inplace_add, binary<Op::add>),
                           slot(Py_nb_subtract, binary<Op::subtract, true>),
                           slot(Py_nb_inplace_subtract, binary<Op::subtract>),
                           slot(Py_nb_multiply, binary<Op::multiply, true>),
                           slot(Py_nb_inplace_multiply, binary<Op::multiply>),
                           slot(Py_nb_true_divide, binary<Op::divide>),
                           slot(Py_nb_inplace_true_divide, binary<Op::divide>),
                           {}};
    PyType_Spec spec{"unbiasedmc._core.Symbol", sizeof(Symbol), 0,
                     Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE, slots};
    PyObject* type = PyType_FromSpec(&spec);
    if (type == nullptr) throw py::error_already_set();
    module.attr("Symbol") = py::handle(type);
    symbol_type = result_type = reinterpret_cast<PyTypeObject*>(type);
    module.def("make_results_of", [](py::type subclass) {
        result_type = reinterpret_cast<PyTypeObject*>(subclass.release().ptr());
    });

    static PyMethodDef functions[] = {
        {"apply", reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(apply)), METH_FASTCALL,
         ""},
        {}};
    PyModule_AddFunctions(module.ptr(), functions);
}

}  // namespace umc
