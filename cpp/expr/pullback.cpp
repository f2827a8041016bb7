#include "expr/pullback.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "expr/derivative.hpp"
#include "expr/simplify.hpp"

namespace umc::expr {
namespace {

// The slopes that multiply one weight. All are plain numbers, or look-ups of one kind at one place.
struct Reading {
    Term weight;
    Op op;
    Term place;
    std::vector<std::pair<std::size_t, Term>> slopes;
};

// Returns the places at which any of the look-ups changes its cell.
std::vector<double> knots_of(const Reading& reading) {
    std::vector<double> knots;
    for (const auto& [offset, slope] : reading.slopes) {
        const std::vector<double>& own = slope.table()->knots;
        // The first knot of a step function is no place.
        knots.insert(knots.end(), own.begin() + (reading.op == Op::piecewise), own.end());
        if (reading.op == Op::take) break;  // their tables all have the same positions
    }
    std::ranges::sort(knots);
    knots.erase(std::unique(knots.begin(), knots.end()), knots.end());
    return knots;
}

SharesByCell shares_at(const Reading& reading, std::span<const double> places) {
    SharesByCell cells(places.size());
    for (const auto& [offset, slope] : reading.slopes) {
        for (std::size_t i = 0; i < places.size(); ++i) {
            const Term share =
                slope.is_number() ? slope : looked_up(reading.op, places[i], slope.table());
            if (share != 0) cells[i].emplace_back(offset, share.number());
        }
    }
    return cells;
}

void add_shares(const Reading& reading, Pullback& found) {
    std::vector<double> knots = reading.op == Op::constant ? std::vector{0.0} : knots_of(reading);
    const auto add = [&](const Term& weight, const Term& cell) {
        found.amounts.insert(found.amounts.end(), {weight, cell});
        found.shares.push_back(shares_at(reading, knots));
    };
    std::vector<double> cells(knots.size() + (reading.op == Op::piecewise));
    std::iota(cells.begin(), cells.end(), 0.0);
    if (reading.op == Op::piecewise) {
        const Term cell = looked_up(Op::piecewise, reading.place, step_table(knots, cells));
        knots.insert(knots.begin(), -kInfinity);
        add(reading.weight, cell);
    } else if (reading.op == Op::interp) {
        const Term position = looked_up(Op::interp, reading.place, make_table(knots, cells));
        const Term below = f(Op::floor, position);
        const Term upper = f(Op::chain, reading.weight, position - below);
        add(reading.weight - upper, below);
        add(upper, f(Op::minimum, below + 1, cells.back()));
    } else {
        add(reading.weight, reading.place);
    }
}

}  // namespace

Pullback pullback(const Term& value, const Terms& leaves,
                  const std::map<std::size_t, Term>& offsets) {
    Mask wanted;
    std::unordered_map<Index, std::size_t> numbers;
    for (const auto& [number, offset] : offsets)
        wanted |= offset.mask(), numbers[offset.index()] = number;
    const auto is_offset = [&](const Term& x) {
        return !x.is_number() && numbers.contains(x.index());
    };
    const auto is_move = [&](const Term& x) {
        return x.is(Op::chain) && (is_offset(x[0]) || is_offset(x[1]));
    };

    Pullback found{Terms(leaves.size()), {}, {}};
    std::vector<Reading> readings;
    for (auto [node, weight] : adjoints_at(value, wanted, is_move)) {
        if (const auto leaf = std::ranges::find(leaves, node); leaf != leaves.end())
            found.adjoints[static_cast<std::size_t>(leaf - leaves.begin())] = weight;
        if (!is_offset(node) && !is_move(node)) continue;
        const unsigned first = is_move(node) && !is_offset(node[0]);
        const Term offset = is_move(node) ? node[first] : node;
        Term slope = is_move(node) ? node[1 - first] : 1;
        const bool is_table = slope.is(Op::take) || slope.is(Op::piecewise) || slope.is(Op::interp);
        if (!is_table && !slope.is_number()) weight = f(Op::chain, weight, std::exchange(slope, 1));
        const Reading own{weight, slope.op(), is_table ? slope[0] : 0, {}};
        auto same = std::ranges::find_if(readings, [&](const Reading& x) {
            return x.weight == own.weight && x.op == own.op && x.place == own.place &&
                   (x.op != Op::take ||
                    x.slopes[0].second.table()->knots.size() == slope.table()->knots.size());
        });
        if (same == readings.end()) same = readings.insert(same, own);
        same->slopes.emplace_back(numbers.at(offset.index()), slope);
    }
    for (const Reading& reading : readings) add_shares(reading, found);
    return found;
}

}  // namespace umc::expr
