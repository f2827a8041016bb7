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

// Points are taken in blocks of so many inputs and outputs, which stay in a 32 KiB cache. A shorter
// block than the second figure would spend its time on calling kernels.
constexpr std::size_t kValuesAtOnce = 4096, kLeastBlock = 32;

// Runs the program on the columns of `inputs`, which is its first group.
Array<double> evaluate(const Program& program, const Array<double>& inputs, double time) {
    if (inputs.ndim() != 2) throw py::value_error("inputs must have the shape (rows, points)");
    const auto rows = static_cast<std::size_t>(inputs.shape(0));
    const auto count = static_cast<std::size_t>(inputs.shape(1));
    const std::size_t outputs = program.outputs().size();
    program.check_shape({rows, 0, 0, 0}, outputs);
    const std::size_t fitting = std::max(kValuesAtOnce / (rows + outputs + 1), kLeastBlock);
    const std::size_t stride =
        padded(std::clamp<std::size_t>(count, 1, std::min(fitting, kMaxBlock)));
    const Executable executable(program, stride);
    Buffer in(rows * stride), out(outputs * stride), scratch(executable.registers() * stride);
    Machine machine(executable, scratch.data(), 1, 1);
    machine.set_clock(time, 1);
    Array<double> result({outputs, count});
    for (std::size_t first = 0; first < count; first += stride) {
        const std::size_t n = std::min(stride, count - first);
        for (std::size_t row = 0; row < rows; ++row) {
            std::copy_n(inputs.data() + row * count + first, n, in.data() + row * stride);
        }
        machine.run({in.data()}, out.data(), padded(n));
        for (std::size_t row = 0; row < outputs; ++row) {
            std::copy_n(out.data() + row * stride, n, result.mutable_data() + row * count + first);
        }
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
