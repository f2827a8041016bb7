#include "expr/family.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "expr/rewrite.hpp"
#include "expr/simplify.hpp"

namespace umc::expr {
namespace {

// A constant this near to 1 may be 1 in theory, as t / t is.
constexpr double kRounding = 4e-15;

using Rows = std::vector<std::vector<double>>;
// The nodes, one of each member, that stand in the same place of their formulas.
using Twins = std::vector<Index>;

// A member's formulas, without what rounding can add to them or take from them. Two constants that
// are equal in theory may be one node or two, which changes the order of operands, and a factor of
// nearly 1 may have been dropped or not.
class Outline {
  public:
    // Nodes that differ in their numbers alone get the same node of `shapes`.
    Outline(const Member& member, Graph& shapes, bool drops_ones) : graph_(member.graph) {
        for (const Term& output : member.outputs) outputs_.push_back(graph_->index_of(output));
        for (Node node : graph_->nodes()) {
            Index stand_in = std::ssize(entries_);
            auto& own = node.arguments;
            for (unsigned k = 0; k < arity(node.op); ++k) own[k] = entry(own[k]).stand_in;
            if (has(node.op, kCommutes) && entry(own[1]).shape < entry(own[0]).shape) {
                std::swap(own[0], own[1]);
            }
            if (drops_ones && node.op == Op::multiply && is_one(own[0])) stand_in = own[1];
            const bool scales = node.op == Op::multiply || node.op == Op::divide;
            if (drops_ones && scales && is_one(own[1])) stand_in = own[0];
            Node shape{node.op, node.op == Op::input ? own : decltype(node.arguments){}, 0};
            for (unsigned k = 0; k < arity(node.op); ++k) shape.arguments[k] = entry(own[k]).shape;
            entries_.push_back({own, shapes.add(shape), stand_in});
        }
    }

    [[nodiscard]] Index output(std::size_t k) const { return entry(outputs_[k]).stand_in; }
    [[nodiscard]] Index operand(Index node, unsigned k) const { return entry(node).operands[k]; }
    [[nodiscard]] Term at(Index node) const { return graph_->at(node); }

    [[nodiscard]] std::vector<Index> shapes_of_outputs() const {
        std::vector<Index> found(outputs_.size());
        for (std::size_t k = 0; k < found.size(); ++k) found[k] = entry(output(k)).shape;
        return found;
    }

  private:
    struct Entry {
        std::array<Index, 4> operands;
        Index shape, stand_in;
    };

    [[nodiscard]] const Entry& entry(Index i) const {
        return entries_[static_cast<std::size_t>(i)];
    }
    [[nodiscard]] bool is_one(Index i) const {
        return at(i).is_number() && std::abs(at(i).number() - 1) < kRounding;
    }

    Graph* graph_;
    std::vector<Index> outputs_;
    std::vector<Entry> entries_;
};

// Returns outlines that agree, or none.
std::vector<Outline> outlines_of(const std::vector<Member>& members) {
    for (const bool drops_ones : {false, true}) {
        Graph shapes(std::numeric_limits<std::size_t>::max(), "", true);
        shapes.index_of(make_table({0}, {0}));  // which stands for any table
        std::vector<Outline> found;
        for (const Member& member : members) {
            found.emplace_back(member, shapes, drops_ones);
            if (found.back().shapes_of_outputs() != found[0].shapes_of_outputs()) break;
            if (found.size() == members.size()) return found;
        }
    }
    return {};
}

// Returns how far the monomials move something that is linear in the numbers.
Term change(const Expansion& numbers, const std::function<Term(const std::vector<double>&)>& read) {
    Term total = 0;
    for (std::size_t m = 0; m < numbers.rows.size(); ++m) {
        const auto& [columns, entries] = numbers.rows[m];
        std::vector<double> row(numbers.values.size());
        for (std::size_t k = 0; k < columns.size(); ++k) row.at(columns[k]) = entries.at(k);
        total = total + f(Op::chain, numbers.monomials.at(m), read(row));
    }
    return total;
}

TablePtr slopes_as_steps(const SharedTable& table) {
    std::vector<double> slopes(table.knots.size() + 1);
    for (std::size_t i = 1; i < table.knots.size(); ++i) {
        slopes[i] = (table.values[i] - table.values[i - 1]) / (table.knots[i] - table.knots[i - 1]);
    }
    return step_table(table.knots, std::move(slopes));
}

// Returns the table without the knots that lie among zeros, but for a step function's first. The
// derivative in one of a table's values then reads three knots, however many the table has.
TablePtr trimmed(std::span<const double> knots, std::span<const double> values, bool keeps_first) {
    Table kept;
    for (std::size_t i = 0; i < knots.size(); ++i) {
        const bool is_needed = values[i] != 0 || (i == 0 ? keeps_first : values[i - 1] != 0) ||
                               (i + 1 < knots.size() ? values[i + 1] != 0 : kept.knots.empty());
        if (!is_needed) continue;
        kept.knots.push_back(knots[i]);
        kept.values.push_back(values[i]);
    }
    return make_table(std::move(kept.knots), std::move(kept.values));
}

// Returns a look-up in a table of which each member has its own.
Term merged_look_up(Op op, Term x, const std::vector<TablePtr>& tables, const Fit& fit) {
    if (std::ranges::all_of(tables, [&](const TablePtr& own) { return *own == *tables[0]; })) {
        return looked_up(op, x, tables[0]);
    }
    // Slopes are linear in a table's values, but not in its knots.
    const auto has_moved = [&](const TablePtr& own) { return own->knots != tables[0]->knots; };
    const bool fits_slopes = op == Op::interp_slope && std::ranges::any_of(tables, has_moved);
    Rows all_knots, all_values;
    for (const TablePtr& given : tables) {
        const TablePtr table = fits_slopes ? slopes_as_steps(*given) : given;
        all_knots.push_back(table->knots);
        all_values.push_back(table->values);
    }
    if (fits_slopes) op = Op::piecewise;
    const Expansion knots = fit(all_knots, op == Op::interp), heights = fit(all_values, false);
    // To move the knots is to move the operand the other way, by as much as they move where it then
    // lies. Two rounds find that to the second order. The first knot of a step function is no
    // place.
    const bool has_steps = op == Op::piecewise;
    const auto moves_at = [&](const Term& place) {
        return change(knots, [&](std::span<const double> moves) {
            const auto places = std::span(knots.values).subspan(has_steps);
            return looked_up(Op::interp, place, trimmed(places, moves.subspan(has_steps), false));
        });
    };
    x = x - moves_at(x - moves_at(x));
    const auto read = [&](const TablePtr& table) {
        if (op == Op::interp_slope) return looked_up(Op::piecewise, x, slopes_as_steps(*table));
        return looked_up(op, x, table);
    };
    const Term usual = read(make_table(knots.values, heights.values));
    return usual + change(heights, [&](const std::vector<double>& moves) {
               // An entry that is taken by its position must keep that position.
               return read(op == Op::take ? make_table(knots.values, moves)
                                          : trimmed(knots.values, moves, has_steps));
           });
}

}  // namespace

Terms polynomials(const Expansion& numbers) {
    Terms found(numbers.values.begin(), numbers.values.end());
    for (std::size_t m = 0; m < numbers.rows.size(); ++m) {
        const auto& [columns, entries] = numbers.rows[m];
        for (std::size_t k = 0; k < columns.size(); ++k) {
            Term& number = found.at(columns[k]);
            number = number + f(Op::chain, numbers.monomials.at(m), entries.at(k));
        }
    }
    return found;
}

std::optional<Terms> merged(const std::vector<Member>& members, const Terms& inputs,
                            const Fit& fit) {
    const std::vector<Outline> outlines = outlines_of(members);
    if (outlines.empty()) return {};
    const auto of_each = [&](const auto& find) {
        std::vector<decltype(find(std::size_t{}))> found(outlines.size());
        for (std::size_t m = 0; m < found.size(); ++m) found[m] = find(m);
        return found;
    };
    const auto output = [&](std::size_t k) {
        return of_each([&](std::size_t m) { return outlines[m].output(k); });
    };
    const auto operand = [&](const Twins& twins, unsigned k) {
        return of_each([&](std::size_t m) { return outlines[m].operand(twins[m], k); });
    };
    const auto first_of = [&](const Twins& twins) { return outlines[0].at(twins[0]); };

    // The first member's node leads the key, so the map has operands before their uses.
    std::map<Twins, Term> values;
    for (std::size_t k = 0; k < members[0].outputs.size(); ++k) values[output(k)];
    for (auto entry = values.end(); entry != values.begin();) {
        const Twins& twins = (--entry)->first;
        for (unsigned k = 0; k < arity(first_of(twins).op()); ++k) values[operand(twins, k)];
    }
    Rows constants(outlines.size());
    for (const auto& [twins, value] : values) {
        for (std::size_t m = 0; m < twins.size() && first_of(twins).is_number(); ++m) {
            constants[m].push_back(outlines[m].at(twins[m]).number());
        }
    }
    const Terms numbers = polynomials(fit(constants, false));
    auto next_number = numbers.begin();
    for (auto& entry : values) {
        const Twins& twins = entry.first;
        const Term node = first_of(twins);
        Operands own;
        for (unsigned k = 0; k < arity(node.op()); ++k) own[k] = values.at(operand(twins, k));
        if (arity(node.op()) == 0) {
            entry.second = node.is_number() ? *next_number++ : inputs.at(row_of(node));
        } else if (has(node.op(), kReadsTable)) {
            const auto table = [&](std::size_t m) { return outlines[m].at(twins[m]).table(); };
            entry.second = merged_look_up(node.op(), own[0], of_each(table), fit);
        } else {
            entry.second = apply(node.op(), own);
        }
    }
    Terms results(members[0].outputs.size());
    for (std::size_t k = 0; k < results.size(); ++k) results[k] = values.at(output(k));
    return results;
}

}  // namespace umc::expr
