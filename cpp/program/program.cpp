#include "program/program.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <stdexcept>
#include <string>

namespace umc {
namespace {

void require(bool holds, const char* what) {
    if (!holds) throw std::invalid_argument(std::string("invalid program: ") + what);
}

bool below(std::int64_t index, std::size_t size) {
    return index >= 0 && static_cast<std::size_t>(index) < size;
}

}  // namespace

Program::Program(std::vector<Node> nodes, std::vector<std::int64_t> outputs,
                 std::vector<Table> tables)
    : nodes_(std::move(nodes)), outputs_(std::move(outputs)), tables_(std::move(tables)) {
    require(nodes_.size() <= kMaxNodes, "too many operations");
    for (std::size_t i = 0; i < nodes_.size(); ++i) check_node(i);
    for (const std::int64_t output : outputs_) {
        require(output == -1 || below(output, nodes_.size()), "an output names no node");
    }
    for (const Table& table : tables_) {
        require(!table.knots.empty() && table.knots.size() == table.values.size(),
                "a table needs one value for each knot");
        require(
            std::ranges::all_of(table.knots, [](double x) { return std::isfinite(x); }) &&
                std::ranges::adjacent_find(table.knots, std::greater_equal()) == table.knots.end(),
            "a table's knots must be finite and increasing");
    }
}

void Program::check_node(std::size_t index) const {
    const Node& node = nodes_[index];
    require(static_cast<std::size_t>(node.op) < std::size(kSignatures), "unknown operation");
    for (const std::int64_t operand : operands(node)) {
        require(below(operand, index), "an operand is not an earlier node");
    }
    if (node.op == Op::parameter)
        require(below(node.arguments[0], kParameters), "no such parameter");
    if (node.op == Op::input) {
        require(below(node.arguments[0], kInputGroups) && node.arguments[1] >= 0, "no such input");
    }
    if (has(node.op, kReadsTable)) {
        require(below(node.arguments[1], tables_.size()), "no such table");
    }
}

void Program::check_shape(std::array<std::size_t, kInputGroups> rows, std::size_t outputs) const {
    require(outputs_.size() == outputs, "wrong number of outputs");
    for (const Node& node : nodes_) {
        if (node.op != Op::input) continue;
        require(below(node.arguments[1], rows[static_cast<std::size_t>(node.arguments[0])]),
                "an input is out of range");
    }
}

}  // namespace umc
