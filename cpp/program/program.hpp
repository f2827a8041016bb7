// A straight-line program over blocks of paths: how users' functions run without Python.
#pragma once

#include <array>
#include <span>
#include <vector>

#include "program/op.hpp"

namespace umc {

// How a step is made of two halves. Only a level below 0 departs from these values.
struct Joint {
    double share = 0.5;  // of the first half; 1 if there is no second
    // The share of the variance of the step's Brownian area that the points of level 0 within it
    // account for, and the same for its first half.
    double seen = 1, seen_first = 1;
};

// Scalars that a program may read. The first two stay fixed over an interval of the grid, and the
// last three are a Joint.
enum Parameter : std::uint8_t {
    kStepSize,
    kStepsPerDate,
    kTime,
    kShare,
    kSeen,
    kSeenFirst,
    kParameters
};
inline constexpr std::size_t kInputGroups = 4;
inline constexpr std::size_t kMaxNodes = 10'000'000;  // past what the limit of any graph allows

// `arguments` names earlier nodes. It holds (group, row) for an input and the index for a
// parameter; an interpolation names its table second.
struct Node {
    Op op;
    std::array<std::int64_t, 4> arguments;
    double value;
};

struct Table {
    std::vector<double> knots, values;
};

class Program {
  public:
    Program() = default;
    // An output of -1 is left unwritten. Throws std::invalid_argument on a malformed program.
    Program(std::vector<Node> nodes, std::vector<std::int64_t> outputs, std::vector<Table> tables);

    // Throws unless the program stays within these rows of input and has that many outputs.
    void check_shape(std::array<std::size_t, kInputGroups> rows, std::size_t outputs) const;

    [[nodiscard]] std::span<const Node> nodes() const { return nodes_; }
    [[nodiscard]] std::span<const std::int64_t> outputs() const { return outputs_; }
    [[nodiscard]] std::span<const Table> tables() const { return tables_; }

  private:
    void check_node(std::size_t index) const;

    std::vector<Node> nodes_;
    std::vector<std::int64_t> outputs_;
    std::vector<Table> tables_;
};

inline std::span<const std::int64_t> operands(const Node& node) {
    return std::span(node.arguments).first(arity(node.op));
}

}  // namespace umc
