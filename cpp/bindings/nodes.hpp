// Nodes and tables as plain Python data, in which programs and graphs are pickled.
#pragma once

#include <algorithm>
#include <string>
#include <string_view>
#include <unordered_map>

#include "bindings/bindings.hpp"
#include "program/program.hpp"

namespace umc {

using NodeTuple = std::tuple<std::string, std::vector<std::int64_t>, double>;
using TablePair = std::pair<std::vector<double>, std::vector<double>>;

inline Op op_named(std::string_view name) {
#define OPERATION(name, ...) {#name, Op::name},
    static const std::unordered_map<std::string_view, Op> by_name{
#include "expr/operations.def"
    };
#undef OPERATION
    const auto found = by_name.find(name);
    if (found != by_name.end()) return found->second;
    throw py::value_error("invalid program: unknown operation " + std::string(name));
}

inline Node to_node(const NodeTuple& tuple) {
    const auto& [name, arguments, value] = tuple;
    Node node{op_named(name), {-1, -1, -1, -1}, value};
    std::copy_n(arguments.begin(), std::min(arguments.size(), node.arguments.size()),
                node.arguments.begin());
    return node;
}

inline py::list to_tuples(std::span<const Node> nodes) {
    py::list tuples;
    for (const auto& [op, arguments, value] : nodes) {
        tuples.append(py::make_tuple(signature(op).name, arguments, value));
    }
    return tuples;
}

}  // namespace umc
