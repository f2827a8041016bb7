#include "expr/operations.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "expr/corridor.hpp"
#include "expr/simplify.hpp"
#include "simd/kernels.hpp"

namespace umc::expr {
namespace table_helpers {

constexpr double kPi = std::numbers::pi, kRootTwoPi = 2.5066282746310002;
// Below this, Mills' ratio is its first two terms to 1e-11, and its exact form has begun to cancel.
constexpr double kFarLeft = -700;
constexpr double none = 0;
constexpr Range any, positive{0, kInfinity}, unit{0, 1};

Range above(double low) { return {low, kInfinity}; }
Range within(double size) { return {-size, size}; }
Range operator-(Range a) { return {-a.high, -a.low}; }
Range operator|(Range a, Range b) { return {std::min(a.low, b.low), std::max(a.high, b.high)}; }
Range larger(Range a, Range b) { return {std::max(a.low, b.low), std::max(a.high, b.high)}; }

// fmax and fmin turn the NaN of opposite infinities into no bound.
Range operator+(Range a, Range b) {
    return {std::fmax(a.low + b.low, -kInfinity), std::fmin(a.high + b.high, kInfinity)};
}

Range product(const Term& first, const Term& second) {
    if (first == second && !first.is_condition()) return positive;
    const Range a = first.range(), b = second.range();
    const auto times = [](double x, double y) { return x == 0 || y == 0 ? 0 : x * y; };
    const auto [low, high] = std::minmax(
        {times(a.low, b.low), times(a.low, b.high), times(a.high, b.low), times(a.high, b.high)});
    return {low, high};
}

// A divisor that may be zero may be -0.
Range quotient(const Term& a, const Term& b) {
    return a.range().low >= 0 && b.range().low > 0 ? positive : any;
}

Term sign(const Term& x) { return f(Op::less, 0, x) - f(Op::less, x, 0); }
Term bell(const Term& x) { return f(Op::exp, -(x * x)) * (2 * std::numbers::inv_sqrtpi); }
Term over_roots(const Term& x, const Term& y) { return 1 / (f(Op::sqrt, x) * f(Op::sqrt, y)); }

// Returns a side over the radius, or zero at the origin.
Term over(const Term& side, const Term& radius) { return f(Op::chain, side, 1 / radius); }

Term inverse_mills_ratio(const Term& x, const Term& log_ndtr) {
    const Term near = f(Op::exp, -0.5 * x * x - log_ndtr) / kRootTwoPi;
    return f(Op::where, f(Op::less, x, kFarLeft), -(x + 1 / x), near);
}

// Returns how many of its table's knots, from `first` on, the operand of a look-up has reached.
Term cell(const Term& node, std::size_t first) {
    const TablePtr table = node.table();
    std::vector<double> counts(table->knots.size() - first + 1);
    std::iota(counts.begin(), counts.end(), 0);
    const auto ends = std::span(table->knots).subspan(first);
    return looked_up(Op::piecewise, node[0], step_table(ends, std::move(counts)));
}

// Each function below is one column of the table.
struct Entry : Term {
    Term y = *this, a = operand(0), b = operand(1), c = operand(2), d = operand(3);
    using enum Op;

    [[nodiscard]] Term operand(unsigned k) const { return k < arity(op()) ? (*this)[k] : Term(); }

    // NOLINTBEGIN(bugprone-branch-clone, bugprone-macro-parentheses)
    [[nodiscard]] Range own_range() const {
#define OPERATION(name, operands, traits, range, ...) \
    case name:                                        \
        return range;
        switch (op()) {
#include "expr/operations.def"
        }
#undef OPERATION
        return any;
    }

    [[nodiscard]] Term branch() const {
#define OPERATION(name, operands, traits, range, branch, ...) \
    case name:                                                \
        return branch;
        switch (op()) {
#include "expr/operations.def"
        }
#undef OPERATION
        return none;
    }

    [[nodiscard]] Operands partials() const {
#define OPERATION(name, operands, traits, range, branch, ...) \
    case name:                                                \
        return Operands{__VA_ARGS__};
        switch (op()) {
#include "expr/operations.def"
        }
#undef OPERATION
        return {};
    }
    // NOLINTEND(bugprone-branch-clone, bugprone-macro-parentheses)
};

}  // namespace table_helpers

double value_of(Op op, const Operands& numbers, const TablePtr& table) {
    double rows[5][kLanes];
    for (unsigned k = 0; k < numbers.size(); ++k) std::fill_n(rows[k], kLanes, numbers[k].number());
    const double* second = table ? table->packed.data() : rows[1];
    kernels().operation(op, 0)(rows[4], rows[0], second, rows[2], rows[3], kLanes);
    return rows[4][0];
}

bool gives_condition(const Term& node) {
    const Op op = node.op();
    if (op == Op::subtract) return node[0] == 1 && node[1].is_condition();
    if (!has(op, kKeepsConditions)) return has(op, kCondition);
    return node[arity(op) - 2].is_condition() && node[arity(op) - 1].is_condition();
}

Range range_of(const Term& node) { return table_helpers::Entry{node}.own_range(); }
Term branch_of(const Term& node) { return table_helpers::Entry{node}.branch(); }
Operands partials_of(const Term& node) { return table_helpers::Entry{node}.partials(); }

}  // namespace umc::expr
