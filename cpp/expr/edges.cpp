#include "expr/edges.hpp"

#include <cmath>

#include "expr/operations.hpp"
#include "expr/rewrite.hpp"
#include "expr/simplify.hpp"

namespace umc::expr {
namespace {

constexpr unsigned kShapes = kTurns | kCurves | kSingular | kKinks | kDiscontinuous;

bool tests_nan(const Term& node) { return node.is(Op::equal) && node[0] == node[1]; }

unsigned own_traits(const Term& node) {
    const Op op = node.op();
    for (unsigned k = 0; k < arity(op); ++k) {
        if (!decides(op, k) || node[k].is_number() || node[k].is_condition()) continue;
        return tests_nan(node) ? unsigned{kTestsNan} : signature(op).traits & kShapes;
    }
    return 0;
}

// An extreme of a scalar that moves and of something on the path.
struct Extreme {
    Op op;
    Term scalar, rest;
};

std::optional<Extreme> as_extreme(const Term& x) {
    if (!x.is(Op::maximum) && !x.is(Op::minimum)) return {};
    const unsigned k = x[0].is_on_path() ? 1 : 0;
    const bool fits = x.is_on_path() && !x[k].is_on_path() && x[k].mask().reset(kTimeBit).any();
    return fits ? std::optional(Extreme{x.op(), x[k], x[1 - k]}) : std::nullopt;
}

Term with_scalar_outside(const Term& node, const Operands& own) {
    const Op op = node.op();
    for (unsigned k = 0; k < 2 && arity(op) == 2; ++k) {
        const auto extreme = as_extreme(own[k]);
        if (!extreme) continue;
        const auto [inner, scalar, rest] = *extreme;
        const Term& other = own[1 - k];
        if (op == inner && other.is_on_path()) return f(op, scalar, f(op, rest, other));
        if (op == inner) return f(op, f(op, scalar, other), rest);
        if ((op != Op::add && op != Op::subtract) || other.is_on_path()) continue;
        if (op == Op::add || k == 0) return f(inner, f(op, scalar, other), f(op, rest, other));
        return f(inner == Op::maximum ? Op::minimum : Op::maximum, other - scalar, other - rest);
    }
    return remade(node, own);
}

}  // namespace

std::vector<Edge> edges(const Terms& values, unsigned traits, const Mask& within,
                        const Mask& without) {
    const Subgraph graph(values);
    std::vector<Edge> found;
    std::vector<bool> follows(graph.size());
    for (std::size_t i = 0; i < graph.size(); ++i) {
        const Term node = graph[i];
        for (unsigned k = 0; k < graph.operands(i); ++k) {
            if (follows[graph.operand(i, k)]) follows[i] = true;
        }
        if ((own_traits(node) & traits) == 0) continue;
        Mask mask = node.deciding_mask();
        if ((mask & within).none() || (mask & without).any()) continue;
        // Only a singular operation can make a NaN of finite leaves.
        if (tests_nan(node)) mask = node.singular_mask();
        std::optional<Term> gap;
        if (has(node.op(), kHasGap)) gap = arity(node.op()) == 1 ? node[0] : node[1] - node[0];
        found.push_back({node, mask, gap, branch_of(node), follows[i]});
        follows[i] = true;
    }
    return found;
}

Terms branches(const Terms& values, unsigned traits, const Mask& within, const Mask& without) {
    Terms found;
    for (const Edge& edge : edges(values, traits, within, without)) found.push_back(edge.branch);
    return found;
}

Term mixture(const Terms& values) {
    Term total = 0;
    for (std::size_t i = 0; i < values.size(); ++i) {
        // These roots are irrational, and their fractional parts are far from their neighbours'.
        const double root = std::sqrt(2 * static_cast<double>(i) + 3.5);
        total = total + (1 + std::fmod(root, 1)) * values[i];
    }
    return total;
}

unsigned traits_in(const Terms& values, const Mask& within) {
    const Subgraph graph(values);
    unsigned found = 0;
    for (std::size_t i = 0; i < graph.size(); ++i) {
        const unsigned own = own_traits(graph[i]);
        if ((own & ~found) != 0 && (graph[i].deciding_mask() & within).any()) found |= own;
    }
    return found;
}

Terms distances_from_singular(const Terms& values, const Mask& within) {
    using enum Op;
    Terms found;
    for (const Edge& edge : edges(values, kSingular, within, Mask())) {
        const Term& node = edge.value;
        const Op op = node.op();
        if (op == take) continue;  // it has an end to its domain, but no cusp
        const bool is_at_zero = op == sqrt || op == cbrt || op == log || op == power;
        found.push_back(op == divide ? node[1] : is_at_zero ? node[0] : op == hypot ? node : 0);
    }
    return found;
}

Terms parts_without(const Terms& values, const Mask& mask) {
    const Subgraph graph(values, [&](const Term& node) { return (node.mask() & mask).any(); });
    Terms found;
    for (std::size_t i = 0; i < graph.size(); ++i) {
        if (!graph.has_entered(i) && !graph[i].is_number()) found.push_back(graph[i]);
    }
    return found;
}

Term underlying(Term value) {
    using enum Op;
    while (true) {
        const Op op = value.op();
        const bool is_linear = op == add || op == subtract || op == multiply || op == chain;
        if (op == negative || ((is_linear || op == divide) && !value[1].is_on_path())) {
            value = value[0];
        } else if (is_linear && !value[0].is_on_path()) {
            value = value[1];
        } else {
            return value;
        }
    }
}

Term discontinuity(const Term& value, const Term& condition) {
    using enum Op;
    struct Outcomes {
        Term holds, fails, rise;
        bool is_touched = false;
    };
    const Subgraph graph({value}, [&](const Term& x) { return x.index() > condition.index(); });
    std::vector<Outcomes> found(graph.size());
    for (std::size_t i = 0; i < graph.size(); ++i) {
        const Term node = graph[i];
        Outcomes& own = found[i];
        own = node == condition ? Outcomes{1, 0, 1, true} : Outcomes{node, node, 0};
        Operands holds, fails, rises;
        std::array<bool, 4> touched{};
        for (unsigned k = 0; k < graph.operands(i); ++k) {
            const Outcomes& below = found[graph.operand(i, k)];
            holds[k] = below.holds;
            fails[k] = below.fails;
            rises[k] = below.rise;
            touched[k] = below.is_touched;
        }
        if (touched == std::array<bool, 4>{}) continue;
        own = {remade(node, holds), remade(node, fails), 0, true};
        const Op op = node.op();
        if (op == add || op == subtract || op == negative) {
            own.rise = apply(op, rises);
        } else if ((op == multiply || op == chain) && touched[0] != touched[1]) {
            own.rise = f(chain, rises[0] + rises[1], node[touched[0] ? 1 : 0]);
        } else if (op == where && !touched[0]) {
            own.rise = f(where, node[0], rises[1], rises[2]);
        } else if (op == divide && !touched[1]) {
            own.rise = rises[0] / node[1];
        } else {
            own.rise = own.holds - own.fails;
        }
    }
    return found.empty() ? Term(0) : found.back().rise;
}

Term toggled(const Term& value, const Terms& comparisons, const Terms& chosen,
             const std::vector<double>& margins, const Term& toggle) {
    std::unordered_map<Index, std::size_t> places;
    for (std::size_t i = 0; i < comparisons.size(); ++i) places[comparisons[i].index()] = i;
    return rewritten({value}, nullptr, [&](const Term& node, const Operands& own) {
        const auto entry = places.find(node.index());
        if (entry == places.end()) return remade(node, own);
        const Term apart = f(Op::less, 0, own[1] - own[0] + margins.at(entry->second));
        return f(Op::where, chosen.at(entry->second), toggle, apart);
    })[0];
}

Terms hoisted(const Terms& values) { return rewritten(values, nullptr, with_scalar_outside); }

}  // namespace umc::expr
