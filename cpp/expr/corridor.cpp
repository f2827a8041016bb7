#include "expr/corridor.hpp"

#include <numbers>

#include "expr/derivative.hpp"
#include "expr/rewrite.hpp"
#include "expr/simplify.hpp"

namespace umc::expr {
namespace {

Term chance(const Term& exponent) { return f(Op::exp, f(Op::maximum, exponent, kNoChance)); }

}  // namespace

Term corridor_series(const Term& a, const Term& b, const Term& variance) {
    const Term scale = -2 / variance, wide = f(Op::maximum, variance, kNarrow);
    Term images = 1, modes = 0;
    for (const double k : {-2, -1, 1, 2}) images = images + chance(scale * (k * (k + b - a)));
    for (const double k : {-2, -1, 0, 1}) images = images - chance(scale * ((k + a) * (k + b)));
    for (int n = 1; n <= kModes; ++n) {
        const double wave = n * std::numbers::pi;
        const Term shape = f(Op::sin, wave * a) * f(Op::sin, wave * b);
        modes = modes + chance(-0.5 * wave * wave * wide) * shape;
    }
    const Term spread = f(Op::sqrt, 8 * std::numbers::pi * wide);
    modes = modes * (spread * f(Op::exp, (b - a) * (b - a) / (2 * wide)));
    const Term inside = f(Op::less, 0, f(Op::minimum, a * (1 - a), b * (1 - b)));
    return f(Op::chain, inside, f(Op::where, f(Op::less, variance, kNarrow), images, modes));
}

Operands corridor_partials(const Term& a, const Term& b, const Term& variance) {
    Graph graph(kMaxNodes, "", false);
    Terms leaves, partials(3);
    for (Index row = 0; row < 3; ++row) {
        leaves.push_back(graph.leaf(Op::input, 0, row));
        graph.mark(leaves.back().index(), Mask().set(kPathBit));
    }
    const Term series = corridor_series(leaves[0], leaves[1], leaves[2]);
    for (const auto& [leaf, slope] : adjoints(series, Mask().set(kPathBit))) {
        partials[row_of(leaf)] = slope;
    }
    const Terms found = called(partials, {a, b, variance});
    return {found[0], found[1], found[2]};
}

}  // namespace umc::expr
