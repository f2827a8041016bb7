#include "expr/lower.hpp"

#include "expr/rewrite.hpp"

namespace umc::expr {
namespace {

// Changes nodes in place, and counts the uses that each has left.
class Fuser {
  public:
    // The first node is the constant 1, which an excess with no factor takes.
    Fuser(std::vector<Node>& nodes, std::vector<std::size_t>& uses)
        : nodes_(nodes), uses_(uses), per_path_(nodes.size()) {
        for (std::size_t i = 0; i < nodes.size(); ++i) {
            Node& node = nodes[i];
            per_path_[i] = node.op == Op::input;
            for (const Index operand : operands(node)) {
                if (per_path_[place(operand)]) per_path_[i] = true;
            }
            const auto [a, b, c, d] = node.arguments;
            if (arity(node.op) == 2 && !fuse(node, b, a)) fuse(node, a, b);
        }
    }

  private:
    static std::size_t place(Index index) { return static_cast<std::size_t>(index); }

    // Takes the operand `own` into the node, if they make a pair.
    bool fuse(Node& node, Index own, Index other) {
        // A value that is the same on all paths is cheaper computed apart, once a step.
        if (uses_[place(own)] != 1 || !per_path_[place(own)]) return false;
        const Node &inner = nodes_[place(own)], &beside = nodes_[place(other)];
        const auto [a, b, c, d] = inner.arguments;
        if (node.op == Op::add && (inner.op == Op::multiply || inner.op == Op::chain)) {
            node = {inner.op == Op::chain ? Op::chain_add : Op::fma, {a, b, other}, 0};
        } else if (node.op == Op::maximum && inner.op == Op::subtract &&
                   beside.op == Op::constant && beside.value == 0) {
            node = {Op::excess, {a, b, 0}, 0};
            --uses_[place(other)];
            ++uses_[0];
        } else if (node.op == Op::multiply && inner.op == Op::excess && c == 0) {
            node = {Op::excess, {a, b, other}, 0};
            --uses_[0];
        } else {
            return false;
        }
        uses_[place(own)] = 0;
        return true;
    }

    std::vector<Node>& nodes_;
    std::vector<std::size_t>& uses_;
    std::vector<bool> per_path_;
};

// Returns the program of a function of `rows` inputs. `row` says which of them each input reads.
Program simplified_program(const Terms& values, std::size_t rows, std::size_t (*row)(const Term&)) {
    Graph graph(std::numeric_limits<std::size_t>::max(), "", false);
    Terms leaves;
    for (std::size_t i = 0; i < rows; ++i) {
        leaves.push_back(graph.leaf(Op::input, 0, static_cast<Index>(i)));
    }
    const Terms results = rewritten(values, [&](const Term& node) {
        return node.is(Op::input) ? std::optional(leaves.at(row(node))) : std::nullopt;
    });
    return lowered(graph, {results.begin(), results.end()});
}

}  // namespace

Program lowered(Graph& graph, const std::vector<std::optional<Term>>& outputs) {
    Terms roots;
    for (const auto& output : outputs) {
        if (output) roots.emplace_back(graph, graph.index_of(*output));
    }
    const Subgraph live(roots);
    std::vector<Node> nodes{{Op::constant, {}, 1}};
    std::vector<std::size_t> uses(live.size() + 1);
    for (std::size_t i = 0; i < live.size(); ++i) {
        nodes.push_back(graph.node(live.index(i)));
        for (unsigned k = 0; k < live.operands(i); ++k) {
            nodes.back().arguments[k] = static_cast<Index>(live.operand(i, k) + 1);
            ++uses[live.operand(i, k) + 1];
        }
    }
    for (const Term& root : roots) ++uses[live.place_of(root.index()) + 1];
    const Fuser fuser(nodes, uses);

    std::vector<Node> kept;
    std::vector<Index> places(nodes.size()), results;
    std::vector<Table> tables;
    std::unordered_map<Index, Index> table_places;
    for (std::size_t i = 0; i < nodes.size(); ++i) {
        if (uses[i] == 0) continue;
        places[i] = std::ssize(kept);
        auto& arguments = kept.emplace_back(nodes[i]).arguments;
        for (unsigned k = 0; k < arity(nodes[i].op); ++k) {
            arguments[k] = places[static_cast<std::size_t>(arguments[k])];
        }
        if (!has(nodes[i].op, kReadsTable)) continue;
        const auto [entry, is_new] = table_places.try_emplace(arguments[1], std::ssize(tables));
        if (is_new) tables.push_back(*graph.tables()[static_cast<std::size_t>(arguments[1])]);
        arguments[1] = entry->second;
    }
    results.reserve(outputs.size());
    for (const auto& output : outputs) {
        results.push_back(output ? places[live.place_of(graph.index_of(*output)) + 1] : -1);
    }
    return {std::move(kept), std::move(results), std::move(tables)};
}

Program compiled(const Terms& values, std::size_t inputs) {
    return simplified_program(values, inputs, row_of);
}

Program compiled_in_time(const Terms& values) {
    return simplified_program(values, 1, [](const Term&) { return std::size_t{0}; });
}

}  // namespace umc::expr
