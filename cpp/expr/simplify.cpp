#include "expr/simplify.hpp"

#include <cmath>

#include "expr/operations.hpp"

namespace umc::expr {
namespace {

using Simpler = std::optional<Term>;

// A branch is searched this deep for what its condition settles. Payoffs repeat a condition within
// two or three operations, and a bound keeps a chain of n choices from taking n^2 steps.
constexpr int kSettlingDepth = 4;

Term made(Op op, Operands x, const TablePtr& table, int depth);

// Returns the result of a step that does nothing. Every graph leaves these out, and since the
// fingerprints of checkpoints describe graphs as written, this list can never change.
Simpler idle_step(Op op, const Operands& x) {
    const bool is_product = op == Op::multiply || op == Op::chain;
    if (op == Op::where && x[0].is_number()) return x[0] == 0 ? x[2] : x[1];
    if ((op == Op::add || op == Op::subtract) && x[1] == 0) return x[0];
    if ((is_product || op == Op::divide) && x[1] == 1) return x[0];
    // 0 * x must stay NaN where x is, so it is folded only for leaves, which are finite.
    if (is_product && x[1] == 0 && (op == Op::chain || arity(x[0].op()) == 0)) return 0;
    return {};
}

bool is_never_nan(const Term& x) {
    return x.is_number() ? !std::isnan(x.number()) : x.is_condition();
}
bool is_inequality(const Term& x) { return x.is(Op::less) || x.is(Op::less_equal); }

// Returns c, if x is the condition 1 - c.
Simpler negated(const Term& x) { return x.is(Op::subtract) && x.is_condition() ? x[1] : Simpler(); }

// Returns u, if x is op(u, operand) in either order.
Simpler beside(const Term& x, Op op, const Term& operand) {
    if (!x.is(op)) return {};
    return x[1] == operand ? x[0] : x[0] == operand ? x[1] : Simpler();
}

// Two numbers that are compared. Comparing p - q with 0 is comparing p with q.
struct Sides {
    Term left, right;
    bool operator==(const Sides&) const = default;
    [[nodiscard]] Sides swapped() const { return {right, left}; }
    [[nodiscard]] Sides plain() const {
        if (left == 0 && right.is(Op::subtract) && right[0] != 0) return {right[1], right[0]};
        if (right == 0 && left.is(Op::subtract) && left[0] != 0) return {left[0], left[1]};
        return *this;
    }
};

Simpler simpler_comparison(Op op, const Term& a, const Term& b) {
    for (const bool is_left : {true, false}) {
        const Term &own = is_left ? a : b, &other = is_left ? b : a;
        const auto with = [&](const Term& x) {
            return is_left ? f(op, x, other) : f(op, other, x);
        };
        if (own.is_condition() && other.is_number()) return f(Op::where, own, with(1), with(0));
        // max(u, k) is above k where u is, and equals k where u is not above it.
        if (const Simpler u = beside(own, Op::maximum, other)) {
            if (op == Op::equal) return f(Op::less_equal, *u, other);
            if (is_left == (op == Op::less_equal)) return with(*u);
        }
        if (const Simpler u = beside(own, Op::minimum, other)) {
            if (op == Op::equal) return f(Op::less_equal, other, *u);
            if (is_left == (op == Op::less)) return with(*u);
        }
    }
    if (op == Op::less && (a == b || a.range().low >= b.range().high)) return 0;
    const auto [p, q] = Sides{a, b}.plain();
    // Two equal infinities have no difference, so only p < q holds exactly where 0 < q - p does.
    const auto is_finite = [](const Term& x) { return x.is_number() && std::isfinite(x.number()); };
    const bool is_exact = op == Op::less || is_finite(p) || is_finite(q);
    return (a == 0 || b == 0) && p != a && is_exact ? f(op, p, q) : Simpler();
}

Simpler simpler_extreme(Op op, const Term& a, const Term& b) {
    for (const auto& [own, other] : {Sides{a, b}, Sides{b, a}}) {
        const Range x = own.range(), y = other.range();
        const bool wins = op == Op::maximum ? x.low >= y.high : x.high <= y.low;
        if (own == other || beside(own, op, other) || (wins && is_never_nan(other))) return own;
    }
    return {};
}

Simpler simpler_product(Op op, const Term& a, const Term& b) {
    for (const auto& [condition, other] : {Sides{a, b}, Sides{b, a}}) {
        if (!condition.is_condition()) continue;
        if (other == condition || beside(other, op, condition)) return other;
        if (negated(other) == condition) return 0;
        // A call is already zero where it is out of the money.
        const Simpler gain = op == Op::multiply ? beside(other, Op::maximum, 0) : Simpler();
        if (gain && is_inequality(condition) &&
            Sides{0, *gain}.plain() == Sides{condition[0], condition[1]}) {
            return other;
        }
    }
    return {};
}

// Returns what x comes to where the inequality `known` holds, or where it fails.
Simpler implied(const Term& x, const Term& known, bool holds) {
    const Sides ordered{known[0], known[1]};
    const bool is_strict = known.is(Op::less);
    if (is_inequality(x) && Sides{x[0], x[1]} == ordered) {
        return holds == is_strict ? Term(holds) : Simpler();
    }
    if (is_inequality(x) && Sides{x[1], x[0]} == ordered) {
        const bool is_opposite = !x.is(known.op());
        if (holds) return is_strict || is_opposite ? Term(0) : Simpler();
        // The opposite of a comparison that fails holds, unless a side is NaN.
        if (is_opposite) return f(Op::equal, x[0], x[0]) * f(Op::equal, x[1], x[1]);
    }
    if (x.is(Op::maximum) || x.is(Op::minimum)) {
        const Sides sides = Sides{x[0], x[1]}.plain();
        if (sides != ordered && sides != ordered.swapped()) return {};
        const unsigned kept = ((sides == ordered) == holds) == x.is(Op::maximum) ? 1 : 0;
        if (is_never_nan(x[1 - kept]) || (holds && is_strict)) return x[kept];
    }
    return {};
}

// Returns x as it is where the condition holds, or where it fails. The search stops at a curve,
// whose operand may have been clipped to keep it within the curve's domain on every path.
Term settled(const Term& x, const Term& condition, bool holds, int depth) {
    if (x == condition) return holds;
    if (arity(x.op()) == 0 || has(x.op(), kCurves | kSingular | kReadsTable) || depth == 0)
        return x;
    if (is_inequality(condition)) {
        if (const Simpler known = implied(x, condition, holds)) return *known;
    }
    Operands own;
    bool is_changed = false;
    for (unsigned k = 0; k < arity(x.op()); ++k) {
        own[k] = settled(x[k], condition, holds, depth - 1);
        is_changed = is_changed || (!x[k].is_number() && own[k] != x[k]);
    }
    return is_changed ? made(x.op(), own, nullptr, 0) : x;
}

// Settles the branches in place.
Simpler simpler_choice(Operands& x, int depth) {
    auto& [condition, yes, no, unused] = x;
    if (const Simpler u = beside(condition, Op::maximum, 0)) {
        return made(Op::where, {f(Op::less_equal, *u, 0), no, yes}, nullptr, depth);
    }
    if (const Simpler c = negated(condition)) return made(Op::where, {*c, no, yes}, nullptr, depth);
    if (condition.is_condition()) {
        yes = settled(yes, condition, true, depth);
        no = settled(no, condition, false, depth);
        for (unsigned k = 0; k < 2 && condition.is(Op::multiply); ++k) {
            yes = settled(yes, condition[k], true, depth);
        }
        if (yes == 1 && no == 0) return condition;
        if (yes == 0 && no == 1) return 1 - condition;
    }
    return yes == no ? yes : Simpler();
}

Simpler simpler(Op op, Operands& x, int depth) {
    switch (op) {
        case Op::negative:
            return x[0].is(Op::negative) ? x[0][0] : Simpler();
        case Op::absolute:
            return x[0].range().low >= 0 ? x[0] : Simpler();
        case Op::subtract:
            return x[0] == 1 ? negated(x[1]) : Simpler();
        case Op::multiply:
        case Op::chain:
            return simpler_product(op, x[0], x[1]);
        case Op::maximum:
        case Op::minimum:
            return simpler_extreme(op, x[0], x[1]);
        case Op::less:
        case Op::less_equal:
        case Op::equal:
            return simpler_comparison(op, x[0], x[1]);
        case Op::where:
            return simpler_choice(x, depth);
        default:
            return {};
    }
}

Term made(Op op, Operands x, const TablePtr& table, int depth) {
    unsigned first = 0;
    while (first < arity(op) && x[first].is_number()) ++first;
    if (first == arity(op)) return value_of(op, x, table);
    Graph& graph = x[first].graph();
    if (first > 0 && has(op, kCommutes)) std::swap(x[0], x[1]);
    Simpler found = idle_step(op, x);
    if (!found && !graph.is_as_written()) found = simpler(op, x, depth);
    return found ? *found : graph.add(op, x, table);
}

}  // namespace

Term apply(Op op, Operands operands, const TablePtr& table) {
    return made(op, operands, table, kSettlingDepth);
}

Term f(Op op, const Term& a, const Term& b, const Term& c) { return apply(op, {a, b, c}); }
Term looked_up(Op op, const Term& x, const TablePtr& table) { return apply(op, {x}, table); }

}  // namespace umc::expr
