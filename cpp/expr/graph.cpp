#include "expr/graph.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "expr/operations.hpp"
#include "program/machine.hpp"

namespace umc::expr {
namespace {

std::uint64_t bits_of(double x) { return std::bit_cast<std::uint64_t>(x); }

// The multiplier is 2^64 over the golden ratio, as in Fibonacci hashing.
std::size_t hashed(std::uint64_t hash, std::uint64_t word) {
    hash = (hash ^ word) * 0x9E3779B97F4A7C15U;
    return hash ^ (hash >> 32U);
}

}  // namespace

TablePtr make_table(std::vector<double> knots, std::vector<double> values) {
    if (knots.empty() || knots.size() != values.size()) {
        throw std::invalid_argument("a table needs one value for each knot");
    }
    auto table = std::make_shared<SharedTable>();
    Range range{kInfinity, -kInfinity};
    for (std::size_t i = 0; i < knots.size(); ++i) {
        range = {std::fmin(range.low, values[i]), std::fmax(range.high, values[i])};
        // Adding zero gives -0 the hash of 0, which it equals.
        table->hash =
            hashed(hashed(table->hash, bits_of(knots[i] + 0.0)), bits_of(values[i] + 0.0));
    }
    table->knots = std::move(knots);
    table->values = std::move(values);
    table->range = range.low <= range.high ? range : Range{};
    pack(*table, table->packed);
    return table;
}

TablePtr step_table(std::span<const double> ends, std::vector<double> values) {
    std::vector<double> knots{std::numeric_limits<double>::lowest()};
    knots.insert(knots.end(), ends.begin(), ends.end());
    return make_table(std::move(knots), std::move(values));
}

TablePtr Term::table() const {
    if (!has(op(), kReadsTable)) return nullptr;
    return graph_->tables_[Graph::place(graph_->node(index_).arguments[1])];
}

Range Term::range() const {
    if (!is_number()) return graph_->facts_[Graph::place(index_)].range;
    return std::isnan(number_) ? Range{} : Range{number_, number_};
}

bool Term::is_condition() const {
    if (is_number()) return number_ == 0 || number_ == 1;
    return graph_->facts_[Graph::place(index_)].is_condition;
}

Mask Term::mask() const {
    return is_number() ? Mask() : graph_->distinct_masks_[graph_->masks(index_).all];
}

Mask Term::singular_mask() const {
    return is_number() ? Mask() : graph_->distinct_masks_[graph_->masks(index_).singular];
}

Mask Term::deciding_mask() const {
    Mask found;
    for (unsigned k = 0; k < arity(op()); ++k) {
        if (decides(op(), k)) found |= (*this)[k].mask();
    }
    return found;
}

Graph::Graph(std::size_t limit, std::string refusal, bool as_written)
    : room_(limit), refusal_(std::move(refusal)), as_written_(as_written), slots_(64, -1) {}

std::int32_t& Graph::slot_for(const Node& wanted) {
    std::size_t hash = hashed(static_cast<std::uint64_t>(wanted.op), bits_of(wanted.value));
    for (const Index word : wanted.arguments) hash = hashed(hash, static_cast<std::uint64_t>(word));
    for (;; ++hash) {
        std::int32_t& slot = slots_[hash & (slots_.size() - 1)];
        if (slot < 0) return slot;
        const Node& found = node(slot);
        if (found.op == wanted.op && found.arguments == wanted.arguments &&
            bits_of(found.value) == bits_of(wanted.value)) {
            return slot;
        }
    }
}

Index Graph::add(const Node& added) {
    if (2 * nodes_.size() >= slots_.size()) {
        slots_.assign(4 * slots_.size(), -1);
        for (std::size_t i = 0; i < nodes_.size(); ++i) {
            slot_for(nodes_[i]) = static_cast<std::int32_t>(i);
        }
    }
    std::int32_t& slot = slot_for(added);
    if (slot >= 0) return slot;
    if (arity(added.op) > 0) {
        if (room_ == 0) throw std::length_error(refusal_);
        --room_;
    }
    slot = static_cast<std::int32_t>(nodes_.size());
    nodes_.push_back(added);
    const Term term = at(slot);
    facts_.push_back(term.is_number() ? Facts{term.range(), term.is_condition()}
                                      : Facts{range_of(term), gives_condition(term)});
    return slot;
}

Term Graph::add(Op op, const Operands& operands, const TablePtr& table) {
    Node added{op, {}, 0};
    for (unsigned k = 0; k < arity(op); ++k) added.arguments[k] = index_of(operands[k]);
    if (has(op, kCommutes) && added.arguments[1] < added.arguments[0]) {
        std::swap(added.arguments[0], added.arguments[1]);
    }
    if (table) added.arguments[1] = index_of(table);
    return {*this, add(added)};
}

Term Graph::leaf(Op op, Index first, Index second) {
    return {*this, add({op, {first, second}, 0})};
}

Index Graph::index_of(const Term& term) {
    if (term.is_number()) {
        const double x = term.number();
        return add(
            {Op::constant, {}, std::isnan(x) ? std::numeric_limits<double>::quiet_NaN() : x});
    }
    if (&term.graph() != this) {
        throw std::invalid_argument(
            "a traced value was kept from one function call and used in another");
    }
    return term.index();
}

Index Graph::index_of(const TablePtr& table) {
    for (auto [entry, end] = tables_by_hash_.equal_range(table->hash); entry != end; ++entry) {
        const TablePtr& known = tables_[place(entry->second)];
        if (known == table || *known == *table) {
            return entry->second;
        }
    }
    tables_.push_back(table);
    return tables_by_hash_.emplace(table->hash, std::ssize(tables_) - 1)->second;
}

void Graph::mark(Index leaf, const Mask& mask) {
    const std::uint32_t own = interned(mask);
    if (std::exchange(marks_[leaf], own) != own)
        masks_.resize(std::min(masks_.size(), place(leaf)));
}

std::uint32_t Graph::interned(const Mask& mask) {
    const auto next = static_cast<std::uint32_t>(distinct_masks_.size());
    const auto [entry, is_new] = places_of_masks_.try_emplace(mask, next);
    if (is_new) distinct_masks_.push_back(mask);
    return entry->second;
}

std::uint32_t Graph::joined(std::uint32_t first, std::uint32_t second) {
    if (first == second || first == 0 || second == 0) return std::max(first, second);
    const Mask both = distinct_masks_[first] | distinct_masks_[second];
    if (both == distinct_masks_[first]) return first;
    return both == distinct_masks_[second] ? second : interned(both);
}

Graph::Masks Graph::masks(Index index) {
    while (masks_.size() <= place(index)) {
        const Node& next = nodes_[masks_.size()];
        Masks own{0, 0};
        if (next.op == Op::input) own.all = marks_[std::ssize(masks_)];
        for (unsigned k = 0; k < arity(next.op); ++k) {
            const Masks below = masks_[place(next.arguments[k])];
            const bool is_at_risk = has(next.op, kSingular) && decides(next.op, k);
            own = {joined(own.all, below.all),
                   joined(own.singular, is_at_risk ? below.all : below.singular)};
        }
        if (next.op == Op::held) {
            own.all = interned(distinct_masks_[own.all] & Mask().set(kPathBit).set(kTimeBit));
        }
        masks_.push_back(own);
    }
    return masks_[place(index)];
}

}  // namespace umc::expr
