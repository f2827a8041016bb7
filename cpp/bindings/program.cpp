#include <algorithm>

#include "bindings/nodes.hpp"
#include "program/machine.hpp"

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

// Runs the program on the columns of `inputs`, which is its first group.
Array<double> evaluate(const Program& program, const Array<double>& inputs, double time) {
    if (inputs.ndim() != 2) throw py::value_error("inputs must have the shape (rows, points)");
    const auto rows = static_cast<std::size_t>(inputs.shape(0));
    const auto count = static_cast<std::size_t>(inputs.shape(1)), stride = padded(count);
    const std::size_t outputs = program.outputs().size();
    program.check_shape({rows, 0, 0, 0}, outputs);
    const Executable executable(program, stride);
    Buffer in(rows * stride), out(outputs * stride), scratch(executable.registers() * stride);
    for (std::size_t row = 0; row < rows; ++row) {
        std::copy_n(inputs.data() + row * count, count, in.data() + row * stride);
    }
    Machine machine(executable, scratch.data(), 1, 1);
    machine.set_clock(time, 1);
    machine.run({in.data()}, out.data(), stride);
    Array<double> result({outputs, count});
    for (std::size_t row = 0; row < outputs; ++row) {
        std::copy_n(out.data() + row * stride, count, result.mutable_data() + row * count);
    }
    return result;
}

}  // namespace

void bind_program(py::module_& module) {
    py::class_<Program>(module, "Program")
        .def(py::init(&to_program))
        .def("evaluate", evaluate)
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
