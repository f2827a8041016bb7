// The one walk over a graph, and the one way to rewrite it.
#pragma once

#include <functional>

#include "expr/graph.hpp"

namespace umc::expr {

using Test = std::function<bool(const Term&)>;

// The nodes that some values depend on, with each after its operands.
class Subgraph {
  public:
    // The walk goes no further than a node that it does not enter. It asks once about each node.
    explicit Subgraph(const Terms& values, const Test& enters = nullptr);

    [[nodiscard]] std::size_t size() const { return members_.size(); }
    [[nodiscard]] Term operator[](std::size_t place) const { return graph_->at(members_[place]); }
    [[nodiscard]] Index index(std::size_t place) const { return members_[place]; }
    [[nodiscard]] bool has_entered(std::size_t place) const { return entered_[place] != 0; }
    [[nodiscard]] std::size_t place_of(Index member) const {
        return places_[static_cast<std::size_t>(member)];
    }
    // Returns the number of a member's operands that the walk went on to.
    [[nodiscard]] unsigned operands(std::size_t place) const {
        return has_entered(place) ? arity(graph_->node(members_[place]).op) : 0;
    }
    [[nodiscard]] std::size_t operand(std::size_t place, unsigned k) const {
        return place_of(graph_->node(members_[place]).arguments[k]);
    }

  private:
    Graph* graph_ = nullptr;
    std::vector<Index> members_;
    std::vector<std::uint8_t> entered_;
    // By index. Only the members' are set, so a small part of a large graph stays cheap.
    std::unique_ptr<std::uint32_t[]> places_;
};

// Gives what is to stand in place of a node and all below it, if anything is.
using Given = std::function<std::optional<Term>(const Term& node)>;
// Gives the new value of an operation, from those of its operands.
using Rule = std::function<Term(const Term& node, const Operands& operands)>;

// Returns the node's own operation on other operands.
Term remade(const Term& node, const Operands& operands);
Terms rewritten(const Terms& values, const Given& given, const Rule& rule = remade);

// Returns the values with each input replaced by the argument of its row. The arguments may be
// numbers, or nodes of another graph.
Terms called(const Terms& values, const Terms& arguments);
// Returns one value for each row of these columns of arguments.
Terms called_on_each(const Term& value, const std::vector<Terms>& columns);
// Returns the values with other expressions in place of some nodes of their graph.
Terms substituted(const Terms& values, const Terms& nodes, const Terms& replacements);

// Returns the row of an input.
std::size_t row_of(const Term& input);

}  // namespace umc::expr
