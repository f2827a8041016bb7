#include "expr/smoothing.hpp"

#include <algorithm>

#include "expr/rewrite.hpp"
#include "expr/simplify.hpp"

namespace umc::expr {
namespace {

// A note needs one or two splits into cases for each of its comparisons. With more than this many,
// as for a function of how many of them hold, the payoff would take longer than its path.
constexpr std::size_t kSplitsEach = 8;
// The mean is taken by recursion, which this keeps within the stack of any thread.
constexpr int kDeepestMean = 1000;

// The comparisons of the same two sides, in either order, are one event and its opposite.
struct Event {
    Term low, high;
    Terms comparisons;
};

bool can_be_flat(const Term& node) {
    if (has(node.op(), kDiscontinuous | kReadsTable)) return true;
    for (unsigned k = 0; k < arity(node.op()) && has(node.op(), kKinks); ++k) {
        if (node[k].is_number()) return true;
    }
    return false;
}

std::vector<Event> events_in(const Terms& values) {
    const Subgraph graph(values);
    std::vector<Event> events;
    std::vector<bool> is_flat(graph.size());
    for (std::size_t i = 0; i < graph.size() && events.size() < Mask().size(); ++i) {
        const Term node = graph[i];
        bool has_flat_operand = false;
        for (unsigned k = 0; k < graph.operands(i); ++k)
            has_flat_operand = has_flat_operand || is_flat[graph.operand(i, k)];
        is_flat[i] = has_flat_operand || can_be_flat(node);
        if (has_flat_operand || !(node.is(Op::less) || node.is(Op::less_equal))) continue;
        const Term a = node[0], b = node[1];
        auto same = std::ranges::find_if(events, [&](const Event& own) {
            return (own.low == a && own.high == b) || (own.low == b && own.high == a);
        });
        if (same == events.end()) same = events.insert(same, {a, b, {}});
        same->comparisons.push_back(node);
    }
    return events;
}

// Takes means over independent conditions. Condition i depends on a leaf with the mark i alone.
class Averager {
  public:
    struct TooLong : std::exception {};

    Averager(Terms conditions, Terms chances, std::size_t splits)
        : conditions_(std::move(conditions)), chances_(std::move(chances)), splits_(splits) {}

    // NOLINTBEGIN(misc-no-recursion): the depth is bounded
    Term mean(const Term& node, int depth = 0) {
        if (node.mask().none()) return node;
        if (const auto known = means_.find(node.index()); known != means_.end())
            return known->second;
        if (depth > kDeepestMean) throw TooLong();
        const Term found = new_mean(node, depth + 1);
        return means_[node.index()] = found;
    }

  private:
    Term new_mean(const Term& node, int depth) {
        const auto of = [&](const Term& x) { return mean(x, depth); };
        Mask shared = node.mask();
        if (node.is(Op::negative)) return -of(node[0]);
        if (node.is(Op::add) || node.is(Op::subtract))
            return f(node.op(), of(node[0]), of(node[1]));
        if (node.is(Op::divide) && node[1].mask().none()) return of(node[0]) / node[1];
        if (node.is(Op::multiply) || node.is(Op::chain)) {
            shared = node[0].mask() & node[1].mask();
            if (shared.none()) return f(node.op(), of(node[0]), of(node[1]));
        } else if (node.is(Op::where) && (node[0].is_condition() || node[0].mask().none())) {
            shared = node[0].mask() & (node[1].mask() | node[2].mask());
            if (node[0].mask().none()) return f(Op::where, node[0], of(node[1]), of(node[2]));
            if (shared.none()) return blend(of(node[0]), of(node[1]), of(node[2]));
        }
        // Nothing else has a mean that follows from its operands', so it is split into two cases.
        std::size_t i = 0;
        while (!shared[i]) ++i;
        if (splits_-- == 0) throw TooLong();
        return blend(chances_[i], of(given(node, i, 1)), of(given(node, i, 0)));
    }
    // NOLINTEND(misc-no-recursion)

    // A branch need not be defined where it has no chance.
    static Term blend(const Term& chance, const Term& yes, const Term& no) {
        return f(Op::chain, chance, yes) + f(Op::chain, 1 - chance, no);
    }

    [[nodiscard]] Term given(const Term& value, std::size_t i, double outcome) const {
        const auto known = [&](const Term& x) -> std::optional<Term> {
            if (x == conditions_[i]) return outcome;
            return x.mask()[i] ? std::nullopt : std::optional(x);
        };
        return rewritten({value}, known, [](const Term& node, const Operands& own) {
            const auto has_operand = [&](double x) { return own[0] == x || own[1] == x; };
            if (node.is(Op::multiply) && has_operand(0)) return Term(0);
            if (node.is(Op::either) && node[0].is_condition() && node[1].is_condition()) {
                if (has_operand(1)) return Term(1);
                if (has_operand(0)) return own[0] + own[1];
            }
            return remade(node, own);
        })[0];
    }

    Terms conditions_, chances_;
    std::size_t splits_;  // that are left
    std::unordered_map<Index, Term> means_;
};

}  // namespace

// This is the integral up to v of (315 / 512) (1 - v^2)^3 (3 - 11 v^2), the triweight kernel of the
// fourth order. Its bias falls as the fourth power of its width. It has three derivatives, and is
// exactly 0 or 1 beyond -1 and 1.
Term smooth_step(const Term& v) {
    const Term within = f(Op::minimum, f(Op::maximum, v, -1), 1), v2 = within * within;
    Term sum = 0;
    for (const double coefficient : {385, -1620, 2646, -2100, 945})
        sum = sum * v2 + coefficient / 512;
    return 0.5 + within * sum;
}

Terms smoothable_gaps(const Terms& values) {
    Terms gaps;
    for (const Event& event : events_in(values)) gaps.push_back(event.high - event.low);
    return gaps;
}

std::optional<Terms> smoothed(const Terms& values, const Terms& widths) {
    const std::vector<Event> events = events_in(values);
    Terms comparisons, stand_ins, conditions, chances;
    Term on_edge = 0;
    for (std::size_t i = 0; i < events.size(); ++i) {
        const auto& [low, high, own] = events[i];
        if (widths.at(i) == 0) continue;
        Graph& graph = own[0].graph();
        const Term leaf = graph.leaf(Op::input, kInputGroups - 1, std::ssize(conditions));
        graph.mark(leaf.index(), Mask().set(conditions.size()));
        const Term holds = conditions.emplace_back(f(Op::less, 0, leaf));
        chances.push_back(smooth_step((high - low) * (1 / widths[i])));
        on_edge = on_edge + f(Op::equal, low, high);
        for (const Term& x : own)
            comparisons.push_back(x), stand_ins.push_back(x[0] == low ? holds : 1 - holds);
    }
    Averager averager(conditions, chances, kSplitsEach * conditions.size() * values.size());
    Terms results = substituted(values, comparisons, stand_ins);
    for (std::size_t k = 0; k < values.size(); ++k) {
        if (results[k].mask().none()) continue;
        try {
            results[k] = averager.mean(results[k]);
        } catch (const Averager::TooLong&) {
            return {};
        }
        // A path keeps its own value if it lies exactly on an edge, where the model may have an
        // atom, or if a branch is not defined across its edge. So a NaN is neither made nor hidden.
        const Term shift = results[k] - values[k];
        const Term is_defined = f(Op::less, shift * shift, kInfinity);
        results[k] = f(Op::where, f(Op::less, on_edge, is_defined), results[k], values[k]);
    }
    return results;
}

}  // namespace umc::expr
