#include "expr/derivative.hpp"

#include "expr/corridor.hpp"
#include "expr/operations.hpp"
#include "expr/rewrite.hpp"
#include "expr/simplify.hpp"

namespace umc::expr {
namespace {

// Adds a multiple of some slopes to others.
void accumulate(Slopes& total, const Term& factor, const Slopes& added) {
    for (const auto& [direction, slope] : added) {
        const auto entry = total.try_emplace(direction).first;
        entry->second = entry->second + f(Op::chain, factor, slope);
        if (entry->second == 0) total.erase(entry);
    }
}

bool compares_times(const Terms& values) {
    const Subgraph graph(values);
    for (std::size_t i = 0; i < graph.size(); ++i) {
        if (has(graph[i].op(), kCondition) && graph[i].mask()[kTimeBit]) return true;
    }
    return false;
}

}  // namespace

std::vector<Slopes> tangents(const Terms& values, const Seeds& seeds) {
    const Subgraph graph(values);
    std::vector<std::size_t> uses(graph.size());
    for (std::size_t i = 0; i < graph.size(); ++i) {
        for (unsigned k = 0; k < graph.operands(i); ++k) ++uses[graph.operand(i, k)];
    }
    for (const Term& value : values) {
        if (!value.is_number()) ++uses[graph.place_of(value.index())];
    }
    std::vector<Slopes> found(graph.size());
    for (std::size_t i = 0; i < graph.size(); ++i) {
        if (graph[i].is(Op::input)) found[i] = seeds(graph[i]);
        std::optional<Operands> partials;
        for (unsigned k = 0; k < graph.operands(i); ++k) {
            Slopes& inner = found[graph.operand(i, k)];
            const bool is_last_use = --uses[graph.operand(i, k)] == 0;
            if (inner.empty()) continue;
            if (!partials) partials = partials_of(graph[i]);
            // A running sum hands its slopes on, or a product with a matrix would take n^3 steps.
            if (is_last_use && (*partials)[k] == 1 && inner.size() > found[i].size()) {
                std::swap(found[i], inner);
            }
            accumulate(found[i], (*partials)[k], inner);
            if (is_last_use) inner.clear();
        }
    }
    std::vector<Slopes> results;
    results.reserve(values.size());
    for (const Term& value : values) {
        results.push_back(value.is_number() ? Slopes() : found[graph.place_of(value.index())]);
    }
    return results;
}

std::vector<std::pair<Term, Term>> adjoints_at(const Term& value, const Mask& wanted,
                                               const Test& is_leaf) {
    const auto moves = [&](const Term& node) { return (node.mask() & wanted).any(); };
    if (!moves(value)) return {};
    const Subgraph graph({value}, [&](const Term& node) { return moves(node) && !is_leaf(node); });
    Terms found(graph.size());
    found.back() = 1;
    std::vector<std::pair<Term, Term>> results;
    for (std::size_t i = graph.size(); i-- > 0;) {
        if (found[i] == 0) continue;
        if (graph.operands(i) == 0) {
            results.emplace_back(graph[i], found[i]);
            continue;
        }
        const Operands partials = partials_of(graph[i]);
        for (unsigned k = 0; k < graph.operands(i); ++k) {
            const std::size_t below = graph.operand(i, k);
            if (graph.has_entered(below) || moves(graph[below])) {
                found[below] = found[below] + f(Op::chain, found[i], partials[k]);
            }
        }
    }
    return results;
}

std::vector<std::pair<Term, Term>> adjoints(const Term& value, const Mask& wanted) {
    const bool is_on_path = value.is_on_path();
    return adjoints_at(value, wanted, [&](const Term& x) { return x.is_on_path() != is_on_path; });
}

Slopes slopes(const Term& value, const Mask& wanted, const Seeds& seeds) {
    const auto outer = adjoints(value, wanted);
    Terms leaves;
    for (const auto& entry : outer) leaves.push_back(entry.first);
    const std::vector<Slopes> inner = tangents(leaves, seeds);
    Slopes total;
    // In a sum that starts with no product, each product can fuse with its addition.
    for (const bool takes_products : {false, true}) {
        for (std::size_t i = 0; i < outer.size(); ++i) {
            const Term& factor = outer[i].second;
            if ((factor != 1) == takes_products) accumulate(total, factor, inner[i]);
        }
    }
    return total;
}

Terms evaluated(const Terms& values, const Terms& leaves, const Terms& replacements) {
    std::unordered_map<Index, Term> known;
    for (std::size_t i = 0; i < leaves.size(); ++i) known[leaves[i].index()] = replacements.at(i);
    const auto given = [&](const Term& node) {
        return node.is(Op::input) ? std::optional(known.at(node.index())) : std::nullopt;
    };
    const bool has_phases = compares_times(values);
    return rewritten(values, given, [&](const Term& node, const Operands& own) -> Term {
        if (node.is(Op::held)) return own[0];
        // Its derivatives need the terms of the series anyway.
        if (node.is(Op::corridor)) return corridor_series(own[0], own[1], own[2]);
        if (node.is(Op::subtract) && node[1].is(Op::held) && node[1][0] == node[0]) return 0;
        if (!node.is(Op::multiply) && !node.is(Op::chain)) return remade(node, own);
        if (own[0] == 0 || own[1] == 0) return 0;
        // A plain product is quicker, and will do where one factor is a scalar, unless that may be
        // NaN at times when its branch is not taken.
        const Term scalar = node[node[0].is_on_path() ? 1 : 0];
        const bool may_be_nan = has_phases && scalar.singular_mask()[kTimeBit];
        const bool is_plain = node.is_on_path() && !scalar.is_on_path() && !may_be_nan;
        return apply(is_plain ? Op::multiply : node.op(), own);
    });
}

}  // namespace umc::expr
