#include <algorithm>

#include "bindings/matrix.hpp"
#include "bindings/nodes.hpp"

namespace umc {
namespace {

Program to_program(const std::vector<NodeTuple>& tuples, std::vector<std::int64_t> outputs,
                   const std::vector<TablePair>& pairs) {
    std::vector<Node> nodes(tuples.size());
    std::ranges::transform(tuples, nodes.begin(), to_node);
    std::vector<Table> tables;
    tables.reserve(pairs.size());
    for (const auto& [knots, values] : pairs) tables.push_back({knots, values});
    return {std::move(nodes), std::move(outputs), std::move(tables)};
}

}  // namespace

void bind_program(py::module_& module) {
    py::class_<Program>(module, "Program")
        .def(py::init(&to_program))
        .def("evaluate", evaluate)
        .def("iterate", iterate)
        .def_property_readonly("size", [](const Program& self) { return self.nodes().size(); })
        .def_property_readonly("outputs", [](const Program& self) { return self.outputs().size(); })
        .def("__reduce__", [](const Program& self) {
            std::vector<TablePair> tables;
            for (const auto& [knots, values] : self.tables()) tables.emplace_back(knots, values);
            const std::vector outputs(self.outputs().begin(), self.outputs().end());
            const auto arguments = py::make_tuple(to_tuples(self.nodes()), outputs, tables);
            return py::make_tuple(py::type::of<Program>(), arguments);
        });
}

}  // namespace umc
