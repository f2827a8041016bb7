#include "expr/rewrite.hpp"

#include <algorithm>
#include <bit>
#include <stdexcept>

#include "expr/simplify.hpp"

namespace umc::expr {
namespace {

constexpr std::size_t kWord = 64;

std::size_t word_of(Index index) { return static_cast<std::size_t>(index) / kWord; }
std::uint64_t bit_of(Index index) { return 1ULL << (static_cast<std::size_t>(index) % kWord); }

// Fills in the value of each operation, given those of the members that have no operands.
void replay(const Subgraph& graph, const Rule& rule, Terms& found) {
    for (std::size_t i = 0; i < graph.size(); ++i) {
        if (graph.operands(i) == 0) continue;
        Operands own;
        for (unsigned k = 0; k < graph.operands(i); ++k) own[k] = found[graph.operand(i, k)];
        found[i] = rule(graph[i], own);
    }
}

}  // namespace

Subgraph::Subgraph(const Terms& values, const Test& enters) {
    std::vector<std::uint64_t> bits;  // one for each node, which is set for a member
    for (const Term& value : values) {
        if (value.is_number()) continue;
        if (graph_ == nullptr) graph_ = &value.graph();
        const Index index = graph_->index_of(value);
        bits.resize(std::max(bits.size(), word_of(index) + 1));
        bits[word_of(index)] |= bit_of(index);
    }
    // Operands come before their uses, so one sweep from the top finds them all.
    for (std::size_t word = bits.size(); word-- > 0;) {
        for (std::uint64_t done = 0; bits[word] != done;) {
            const auto top = static_cast<std::size_t>(std::bit_width(bits[word] ^ done)) - 1;
            const auto index = static_cast<Index>(word * kWord + top);
            done |= bit_of(index);
            members_.push_back(index);
            entered_.push_back(!enters || enters(graph_->at(index)));
            if (entered_.back() == 0) continue;
            for (const Index below : umc::operands(graph_->node(index))) {
                bits[word_of(below)] |= bit_of(below);
            }
        }
    }
    std::ranges::reverse(members_);
    std::ranges::reverse(entered_);
    places_.reset(new std::uint32_t[bits.size() * kWord]);
    for (std::uint32_t place = 0; place < members_.size(); ++place)
        places_[static_cast<std::size_t>(members_[place])] = place;
}

Term remade(const Term& node, const Operands& operands) {
    bool has_node = false, is_changed = false;
    for (unsigned k = 0; k < arity(node.op()); ++k) {
        if (node[k].is_number()) continue;
        has_node = true;
        is_changed = is_changed || operands[k] != node[k];
    }
    return has_node && !is_changed ? node : apply(node.op(), operands, node.table());
}

Terms rewritten(const Terms& values, const Given& given, const Rule& rule) {
    Terms found;
    const Subgraph graph(values, [&](const Term& node) {
        const std::optional<Term> own = node.is_number() || !given ? std::nullopt : given(node);
        found.push_back(own.value_or(node));
        return !own;
    });
    std::ranges::reverse(found);
    replay(graph, rule, found);
    Terms results = values;
    for (Term& value : results) {
        if (!value.is_number()) value = found[graph.place_of(value.index())];
    }
    return results;
}

std::size_t row_of(const Term& input) {
    return static_cast<std::size_t>(input.graph().node(input.index()).arguments[1]);
}

Terms called(const Terms& values, const Terms& arguments) {
    return rewritten(values, [&](const Term& node) {
        return node.is(Op::input) ? std::optional(arguments.at(row_of(node))) : std::nullopt;
    });
}

Terms called_on_each(const Term& value, const std::vector<Terms>& columns) {
    const Subgraph graph({value});
    const Rule rule = remade;
    Terms results(columns.at(0).size(), value), found(graph.size());
    for (std::size_t row = 0; row < results.size() && !value.is_number(); ++row) {
        for (std::size_t i = 0; i < graph.size(); ++i) {
            found[i] = graph[i].is(Op::input) ? columns.at(row_of(graph[i])).at(row) : graph[i];
        }
        replay(graph, rule, found);
        results[row] = found.back();
    }
    return results;
}

Terms substituted(const Terms& values, const Terms& nodes, const Terms& replacements) {
    std::unordered_map<Index, Term> known;
    Index first = std::numeric_limits<Index>::max();
    for (std::size_t i = 0; i < nodes.size(); ++i) {
        known[nodes[i].index()] = replacements.at(i);
        first = std::min(first, nodes[i].index());
    }
    return rewritten(values, [&](const Term& node) -> std::optional<Term> {
        if (node.index() < first) return node;
        const auto entry = known.find(node.index());
        return entry == known.end() ? std::nullopt : std::optional(entry->second);
    });
}

}  // namespace umc::expr
