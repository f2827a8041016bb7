#include "bindings/interpreter.hpp"
#include "bindings/matrix.hpp"
#include "bindings/nodes.hpp"
#include "bindings/symbol.hpp"
#include "expr/borders.hpp"
#include "expr/derivative.hpp"
#include "expr/edges.hpp"
#include "expr/factor.hpp"
#include "expr/family.hpp"
#include "expr/lower.hpp"
#include "expr/pullback.hpp"
#include "expr/resolution.hpp"
#include "expr/rewrite.hpp"
#include "expr/scaling.hpp"
#include "expr/simplify.hpp"
#include "expr/smoothing.hpp"
#include "expr/trials.hpp"

namespace umc::expr {
namespace {

std::vector<double> to_vector(py::handle numbers) {
    const auto array = numbers.cast<Array<double>>();
    return {array.data(), array.data() + array.size()};
}

Array<double> to_array(const std::vector<double>& numbers) {
    return Array<double>(std::ssize(numbers), numbers.data());
}

// Returns `count` leaves, from the row `first` on, of a group of inputs or else of the clock.
Terms leaves(const py::object& owner, Index count, std::optional<Index> group, Index first) {
    auto& graph = owner.cast<OwnedGraph&>();
    graph.owner = owner.ptr();
    Terms found;
    for (Index row = first; row < first + count; ++row) {
        found.push_back(group ? graph.leaf(Op::input, *group, row)
                              : graph.leaf(Op::parameter, row));
    }
    return found;
}

// Returns the values with constants as plain numbers. It refuses any that is of another graph.
Terms own_terms(OwnedGraph& graph, Terms values) {
    for (Term& value : values) value = graph.at(graph.index_of(value));
    return values;
}

py::tuple saved(const OwnedGraph& graph) {
    py::list tables;
    for (const TablePtr& table : graph.tables())
        tables.append(TablePair(table->knots, table->values));
    return py::make_tuple(to_tuples(graph.nodes()), tables);
}

void restore(OwnedGraph& graph, const std::vector<NodeTuple>& nodes,
             const std::vector<TablePair>& tables) {
    for (const auto& [knots, values] : tables) graph.index_of(make_table(knots, values));
    for (const NodeTuple& node : nodes) graph.add(to_node(node));
}

// Returns the nodes and the outputs as the fingerprints of checkpoints have them. It cannot change.
py::tuple fingerprint_listing(OwnedGraph& graph, Terms outputs) {
    for (Term& output : outputs) output = {graph, graph.index_of(output)};
    const Subgraph live(outputs);
    py::list nodes, places;
    for (std::size_t i = 0; i < live.size(); ++i) {
        py::list below;
        for (unsigned k = 0; k < live.operands(i); ++k) below.append(live.operand(i, k));
        py::object detail = py::none();
        if (live[i].is_number()) detail = py::float_(live[i].number());
        if (live[i].is(Op::input)) detail = py::make_tuple(0, row_of(live[i]));
        if (const TablePtr own = live[i].table()) detail = py::make_tuple(own->knots, own->values);
        nodes.append(py::make_tuple(signature(live[i].op()).name, below, detail));
    }
    for (const Term& output : outputs) places.append(live.place_of(output.index()));
    return py::make_tuple(nodes, places);
}

// Returns the product of a matrix and a vector. It is written fused, and skips the zeros.
Terms combinations(const Array<double>& weights, const Terms& values) {
    Terms totals(static_cast<std::size_t>(weights.shape(0)));
    for (py::ssize_t row = 0; row < weights.shape(0); ++row) {
        Term& total = totals[static_cast<std::size_t>(row)];
        for (py::ssize_t k = 0; k < weights.shape(1); ++k) {
            const Term weight = weights.at(row, k), &x = values.at(static_cast<std::size_t>(k));
            if (weight == 0) continue;
            const bool is_fused = !x.is_number() && !total.is_number();
            total = is_fused ? f(Op::fma, weight, x, total) : total + weight * x;
        }
    }
    return totals;
}

Terms members(const Terms& values, bool only_inputs) {
    const Subgraph graph(values);
    Terms found;
    for (std::size_t i = 0; i < graph.size(); ++i) {
        if (only_inputs ? graph[i].is(Op::input) : !graph[i].is_number()) found.push_back(graph[i]);
    }
    return found;
}

// Takes the values, the monomials and a row for each.
Expansion to_expansion(const py::tuple& parts) {
    Expansion found{to_vector(parts[0]), parts[1].cast<Terms>(), {}};
    for (const py::handle row : parts[2]) {
        const auto [columns, entries] = row.cast<std::pair<Array<std::size_t>, py::object>>();
        found.rows.push_back(
            {{columns.data(), columns.data() + columns.size()}, to_vector(entries)});
    }
    return found;
}

std::optional<Terms> merge(const std::vector<std::pair<OwnedGraph*, Terms>>& traces,
                           const Terms& inputs, const py::function& fit) {
    std::vector<Member> all;
    all.reserve(traces.size());
    for (const auto& [graph, outputs] : traces) all.push_back({graph, outputs});
    return merged(all, inputs, [&](const std::vector<std::vector<double>>& rows, bool are_knots) {
        py::list arrays;
        for (const auto& row : rows) arrays.append(to_array(row));
        return to_expansion(call(fit, py::make_tuple(arrays, are_knots)));
    });
}

void bind_making(py::module_& module) {
    using namespace py::literals;
    py::class_<OwnedGraph>(module, "Graph")
        .def(py::init<std::size_t, std::string, bool>())
        .def_readwrite("is_users", &OwnedGraph::is_users)
        .def("leaves", leaves, "count"_a, "group"_a = 0, "first"_a = 0)
        .def("index_of", [](OwnedGraph& graph, const Term& x) { return graph.index_of(x); })
        .def("own", own_terms)
        .def("saved", saved)
        .def("restore", restore)
        .def("fingerprint_listing", fingerprint_listing)
        .def("lowered", [](OwnedGraph& graph, const std::vector<std::optional<Term>>& outputs) {
            return lowered(graph, outputs);
        });
    module.def("mark", [](const Terms& inputs, const Mask& mask) {
        for (const Term& x : inputs) {
            if (x.is(Op::input)) x.graph().mark(x.index(), mask);
        }
    });
    module.def("look_up", [](const char* name, const Term& x, py::handle knots, py::handle values) {
        if (!has(op_named(name), kReadsTable)) throw py::value_error("that takes no table");
        return looked_up(op_named(name), x, make_table(to_vector(knots), to_vector(values)));
    });
    module.def("called_on_each", called_on_each);
    module.def("combinations", combinations);
    module.def("called", called);
    module.def("compiled", compiled);
    module.def("substituted", substituted);
    module.def("evaluated", evaluated);
    module.def("toggled", toggled);
    module.def("discontinuity", discontinuity);
    module.def("hoisted", hoisted);
    module.def("factored", factored);
    module.def("smooth_step", smooth_step);
    module.def("smoothed", smoothed);
    module.def("shaken", shaken);
    module.def("merged", merge);
    module.def("polynomials", [](const py::tuple& x) { return polynomials(to_expansion(x)); });
}

void bind_derivatives(py::module_& module) {
    // The seed of an input is the entry of its row, if there is one.
    module.def("tangents", [](const Terms& values, const std::vector<Slopes>& seeds) {
        return tangents(values, [&](const Term& leaf) {
            return row_of(leaf) < seeds.size() ? seeds[row_of(leaf)] : Slopes();
        });
    });
    module.def("adjoints", adjoints);
    module.def("pullback", [](const Term& value, const Terms& leaves, const Slopes& offsets) {
        Pullback found = pullback(value, leaves, offsets);
        return std::tuple(found.adjoints, found.amounts, found.shares);
    });
    module.def("slopes", [](const Term& value, const Mask& wanted, const py::function& seeds) {
        return slopes(value, wanted, [&](const Term& leaf) {
            const Mask own = leaf.mask() & wanted;
            return own.any() ? call(seeds, py::make_tuple(leaf, own)).cast<Slopes>() : Slopes();
        });
    });
}

void bind_reading(py::module_& module) {
    py::dict operations;
    for (const Signature& entry : kSignatures) operations[entry.name] = entry.operands;
    module.attr("operations") = operations;
    module.def("edges",
               [](const Terms& values, unsigned traits, const Mask& within, const Mask& without) {
                   py::list found;
                   for (const Edge& x : edges(values, traits, within, without)) {
                       found.append(py::make_tuple(x.value, x.mask, x.gap, x.branch, x.is_nested));
                   }
                   return found;
               });
    module.def("branches", branches);
    module.def("mixture", mixture);
    module.def("traits_in", traits_in);
    module.def("parts", [](const Terms& values) { return members(values, false); });
    module.def("inputs_in", [](const Terms& values) { return members(values, true); });
    module.def("distances_from_singular", distances_from_singular);
    module.def("parts_without", parts_without);
    module.def("underlying", underlying);
    module.def("smoothable_gaps", smoothable_gaps);
    module.def("power_beside_offset", power_beside_offset);
}

// These run a function on numbers.
void bind_searches(py::module_& module) {
    using Times = const Array<double>&;
    module.def("trials", trials);
    module.def("is_discontinuous", is_discontinuous);
    module.def("switching_times", [](const Terms& values, unsigned traits, Times times,
                                     double precision, std::size_t most) {
        return to_array(switching_times(values, traits, view(times), precision, most));
    });
    module.def("resolved_knots", [](const Terms& curves, Times knots, Times times, Times bends,
                                    double same_time, std::size_t most) {
        return to_array(resolved_knots(
            curves, {to_vector(knots), to_vector(times), to_vector(bends), same_time, most}));
    });
}

}  // namespace
}  // namespace umc::expr

void umc::bind_expr(py::module_& module) {
    expr::bind_making(module);
    expr::bind_derivatives(module);
    expr::bind_reading(module);
    expr::bind_searches(module);
}
