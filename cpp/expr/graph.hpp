// The expression graph. Each node is stored once, after its operands, so equal expressions have
// equal indices and no pass needs recursion.
#pragma once

#include <bitset>
#include <limits>
#include <memory>
#include <optional>
#include <string>
#include <unordered_map>

#include "program/program.hpp"

namespace umc::expr {

using Index = std::int64_t;
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

// Bounds on a value, which hold unless it is NaN.
struct Range {
    double low = -kInfinity, high = kInfinity;
};

// A table that graphs share, with what is read of it once.
struct SharedTable : Table {
    std::vector<double> packed;  // for its kernel
    Range range;
    std::size_t hash = 0;
    bool operator==(const SharedTable& b) const { return knots == b.knots && values == b.values; }
};
using TablePtr = std::shared_ptr<const SharedTable>;
TablePtr make_table(std::vector<double> knots, std::vector<double> values);
// Returns the table of a step function, whose values change at these ends.
TablePtr step_table(std::span<const double> ends, std::vector<double> values);

// Each leaf is marked with some bits, and a node has those of all the leaves that it depends on.
// There are enough for each variable of the largest model, or for the most derivatives.
using Mask = std::bitset<1024>;
// Where derivatives are taken, the first two bits stand for the path and the time, and the others
// for directions of change.
inline constexpr std::size_t kPathBit = 0, kTimeBit = 1;

class Graph;

// A plain number, or a node of a graph.
class Term {
  public:
    Term(double number = 0) : number_(number) {}  // NOLINT(google-explicit-constructor)
    Term(Graph& graph, Index index) : graph_(&graph), index_(index) {}

    [[nodiscard]] bool is_number() const { return graph_ == nullptr; }
    [[nodiscard]] double number() const { return number_; }
    [[nodiscard]] Graph& graph() const { return *graph_; }
    [[nodiscard]] Index index() const { return index_; }

    // Whether it is the same node, or an equal number.
    bool operator==(const Term&) const = default;
    [[nodiscard]] Op op() const;
    [[nodiscard]] bool is(Op other) const { return op() == other; }
    [[nodiscard]] Term operator[](unsigned operand) const;
    [[nodiscard]] TablePtr table() const;
    [[nodiscard]] Range range() const;
    // Whether it is plainly 0 or 1 on every path.
    [[nodiscard]] bool is_condition() const;
    [[nodiscard]] Mask mask() const;
    // The mask of whatever decides a singular operation in it, and so could make it NaN.
    [[nodiscard]] Mask singular_mask() const;
    // The mask of the operands that decide whether its own operation is smooth.
    [[nodiscard]] Mask deciding_mask() const;
    [[nodiscard]] bool is_on_path() const { return mask()[kPathBit]; }

  private:
    Graph* graph_ = nullptr;
    Index index_ = 0;
    double number_ = 0;
};

using Terms = std::vector<Term>;
using Operands = std::array<Term, 4>;

class Graph {
  public:
    // A graph that keeps its expressions `as_written` leaves out only such steps as x + 0. Past
    // `limit` operations, any graph throws std::length_error with the text of `refusal`.
    Graph(std::size_t limit, std::string refusal, bool as_written);
    Graph(const Graph&) = delete;
    Graph& operator=(const Graph&) = delete;

    [[nodiscard]] bool is_as_written() const { return as_written_; }
    [[nodiscard]] std::span<const Node> nodes() const { return nodes_; }
    [[nodiscard]] const Node& node(Index index) const { return nodes_[place(index)]; }
    [[nodiscard]] std::span<const TablePtr> tables() const { return tables_; }

    // Returns the index of the node, which is appended if it is new.
    Index add(const Node& node);
    // Returns the node of this operation, with nothing folded or simplified.
    Term add(Op op, const Operands& operands, const TablePtr& table);
    // Returns an input, or with Op::parameter a scalar of the clock.
    Term leaf(Op op, Index first, Index second = 0);
    // Returns the index of a node of this graph, or of a constant that is added to it.
    Index index_of(const Term& term);
    Index index_of(const TablePtr& table);
    // Returns a constant as a plain number, and any other node as it is.
    Term at(Index index);
    void mark(Index leaf, const Mask& mask);

  private:
    friend class Term;
    struct Facts {
        Range range;
        bool is_condition;
    };
    struct Masks {
        std::uint32_t all, singular;  // as places in distinct_masks_
    };

    static std::size_t place(Index index) { return static_cast<std::size_t>(index); }
    std::int32_t& slot_for(const Node& node);
    Masks masks(Index index);
    std::uint32_t interned(const Mask& mask);
    std::uint32_t joined(std::uint32_t first, std::uint32_t second);

    std::size_t room_;
    std::string refusal_;
    bool as_written_;
    std::vector<Node> nodes_;
    std::vector<Facts> facts_;
    std::vector<std::int32_t> slots_;  // a hash table of the nodes, with -1 for an empty slot
    std::vector<TablePtr> tables_;
    std::unordered_multimap<std::size_t, Index> tables_by_hash_;
    std::vector<Masks> masks_;  // of the first nodes. The others are found when they are asked for
    std::vector<Mask> distinct_masks_{Mask()};
    std::unordered_map<Mask, std::uint32_t> places_of_masks_{{Mask(), 0}};
    std::unordered_map<Index, std::uint32_t> marks_;
};

// Returns whether this operand is among those that decide whether the operation is smooth.
constexpr bool decides(Op op, unsigned operand) {
    return has(op, kByFirst) ? operand == 0 : !has(op, kByLast) || operand + 1 == arity(op);
}

inline Op Term::op() const { return is_number() ? Op::constant : graph_->node(index_).op; }

inline Term Term::operator[](unsigned operand) const {
    return graph_->at(graph_->node(index_).arguments[operand]);
}

inline Term Graph::at(Index index) {
    return node(index).op == Op::constant ? Term(node(index).value) : Term(*this, index);
}

}  // namespace umc::expr
