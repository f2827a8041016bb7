#include "bindings/bindings.hpp"
#include "random/ziggurat.hpp"
#include "scheme/scheme.hpp"
#include "simd/dispatch.hpp"

PYBIND11_MODULE(_core, module) {
    using namespace umc;
    module.doc() = "The compiled core of unbiasedmc. Private: its names may change.";

    // Both tables are built now, so that a fork never catches a thread initialising one.
    module.attr("instruction_set") = kernels().name;
    Ziggurat::instance();
    // pybind11 lets go of the GIL when it first meets NumPy, which a daemon thread must not do.
    py::dtype::of<double>();
    py::list names;
    for (const Kernels* table : available_kernels()) names.append(table->name);
    module.attr("instruction_sets") = names;

    const py::object error =
        py::register_exception<NonFinite>(module, "NonFiniteError", PyExc_FloatingPointError);
    error.attr("__module__") = "unbiasedmc";
    error.attr("__doc__") =
        R"(The error for a path that gave NaN or infinity, or left its model's domain.

The message names the level, the event or the hazard. No such path is ever dropped, since that would
be a bias.

Examples
--------
>>> import numpy as np, unbiasedmc as umc
>>> brownian = umc.SDE(1, lambda x, t: 0, lambda x, t: 1)
>>> try:
...     umc.estimate(umc.Expectation(brownian, np.log, maturity=1), rng=1)
... except umc.NonFiniteError:
...     print("some paths end below zero")
some paths end below zero
)";

    // Like KeyboardInterrupt, it must pass through a callback's `except Exception`.
    py::register_exception<OutOfTime>(module, "OutOfTime", PyExc_BaseException);

    const py::class_<Scheme> scheme(module, "Scheme");
    bind_random(module);
    bind_hull(module);
    bind_moments(module);
    bind_program(module);
    bind_symbol(module);
    bind_trees(module);
    bind_expr(module);
    bind_paths(module);
    bind_callback(module);
    bind_estimators(module);
    bind_plan(module);
    bind_stopping(module);
    bind_chains(module);
    bind_nested(module);
}
