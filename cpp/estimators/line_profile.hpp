// The values that the line search has seen along one line, and how rough each cell of them is.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <optional>
#include <queue>
#include <vector>

namespace umc::line {

// A cell is halved at most this often. The default budget puts a hundred paths in one of that
// width.
inline constexpr int kDeepest = 30;
// A cell or an edge is narrow after this many halvings. Few paths of a short run land on one.
inline constexpr int kNarrow = 6;
// Over kHalvings halvings, a kink or a cusp shrinks to less than the share kKept. A discontinuity
// keeps at least a third, since it has the weight 1 or 3 in a fourth difference. A kink passes for
// a discontinuity if it lies at the very end of all those cells, which happens about once in a
// million.
inline constexpr int kHalvings = 20;
inline constexpr double kKept = 0.25;
// The branches have changed if they move by more than this share of their size.
inline constexpr double kChanged = 1e-9;

inline double normal_density(double x) {
    return std::exp(-x * x / 2) / std::sqrt(2 * std::numbers::pi);
}

// Five evenly spaced points of a line.
struct Cell {
    std::array<std::size_t, 5> points;
    double left, width;
    int depth = 0;
    std::size_t parent = 0;
    std::size_t first_half = 0;  // which the second follows, once it is split
    double density = 0;          // the largest within it

    [[nodiscard]] double at(double share) const { return left + share * width; }
};

// The cells of a line that are rough in one claim, the roughest first.
struct Queue {
    std::priority_queue<std::pair<double, std::size_t>> waiting;
    double patience = 1;  // which falls with each split that the claim has had

    [[nodiscard]] double urgency() const {
        return waiting.empty() ? 0 : waiting.top().first * patience;
    }
};

// A line follows one cell down for as long as it looks like a discontinuity that nothing explains.
// Many edges that took turns would each be left too coarse to judge.
struct Chase {
    std::size_t claim, cell;
    double roughness = 0;  // the largest on the way
    int halvings = 0;
};

// What has been seen along one line. Each point has the outputs, and then the rows of the claims.
struct Profile {
    std::size_t columns = 0;
    std::vector<double> values, weights,
        narrow_weights;  // the last are those of narrow cells alone
    std::vector<Cell> cells;
    std::vector<Queue> queues;

    std::optional<Chase> chase, last_narrow;
    std::ptrdiff_t splits_left = 0;

    // Starts a chase from the most urgent cell that is still whole, if there is one.
    void start_chase() {
        while (!chase) {
            const auto queue = std::ranges::max_element(queues, {}, &Queue::urgency);
            if (queue == queues.end() || queue->waiting.empty()) return;
            const std::size_t cell = queue->waiting.top().second;
            queue->waiting.pop();
            if (cells[cell].first_half != 0) continue;
            chase = Chase{static_cast<std::size_t>(queue - queues.begin()), cell};
        }
    }
    // Splits a cell at the last four points, and returns its first half.
    std::size_t halve(std::size_t index) {
        const std::size_t fresh = size() - 4;
        cells[index].first_half = cells.size();
        const Cell whole = cells[index];
        for (const std::size_t k : {std::size_t{0}, std::size_t{2}}) {
            const auto& old = whole.points;
            cells.push_back({{old[k], fresh + k, old[k + 1], fresh + k + 1, old[k + 2]},
                             whole.at(static_cast<double>(k) / 4),
                             whole.width / 2,
                             whole.depth + 1,
                             index});
        }
        return whole.first_half;
    }
    [[nodiscard]] std::size_t size() const { return values.size() / columns; }
    [[nodiscard]] double value(std::size_t point, std::size_t column) const {
        return values[point * columns + column];
    }
    // The fourth difference. It is tiny where the column is smooth, and 0 if a value is not finite.
    [[nodiscard]] double roughness(const Cell& cell, std::size_t column) const {
        const auto y = [&](std::size_t i) { return value(cell.points[i], column); };
        const double difference = std::abs(y(0) - 4 * y(1) + 6 * y(2) - 4 * y(3) + y(4));
        return std::isfinite(difference) ? difference : 0;
    }
    // The eighth difference over both halves of a cell's parent, or infinity if there is none. Any
    // discontinuity in either half shows in it at full size, and a smooth curve far less than in a
    // fourth.
    [[nodiscard]] double roughness_with_sibling(const Cell& cell, std::size_t column) const {
        constexpr double kWeights[] = {1, -8, 28, -56, 70}, kNone = HUGE_VAL;
        if (cell.depth == 0) return kNone;
        const Cell *first = &cells[cells[cell.parent].first_half], *second = first + 1;
        double difference = kWeights[4] * value(first->points[4], column);
        for (std::size_t i = 0; i < 4; ++i) {
            difference += kWeights[i] *
                          (value(first->points[i], column) + value(second->points[4 - i], column));
        }
        return std::isfinite(difference) ? std::abs(difference) : kNone;
    }
    [[nodiscard]] bool changes(const Cell& cell, std::size_t column) const {
        return roughness(cell, column) > kChanged * std::abs(value(cell.points[0], column));
    }
    // The size of a discontinuity in one of the narrowest cells, or 0 if it only has a cusp or a
    // kink. The least over all the cells around it keeps a pole from counting as huge.
    [[nodiscard]] double discontinuity(const Cell& cell, std::size_t column) const {
        const double own = roughness(cell, column);
        double least = own;
        for (const Cell* outer = &cell; outer->depth > 0;) {
            outer = &cells[outer->parent];
            const double wider = roughness(*outer, column);
            if (outer->depth >= kDeepest - kHalvings && own < kKept * wider) return 0;
            least = std::min(least, wider);
        }
        return least;
    }
    // Sets the weights of the trapezoidal rule, for the mean over this number of lines.
    void set_weights(std::size_t lines) {
        weights.assign(size(), 0);
        narrow_weights = weights;
        for (const Cell& cell : cells) {
            for (std::size_t i = 0; i < 5 && cell.first_half == 0; ++i) {
                const double length = cell.width / (i % 4 == 0 ? 8 : 4);
                const double x = cell.at(static_cast<double>(i) / 4);
                const double weight = length * normal_density(x) / static_cast<double>(lines);
                weights[cell.points[i]] += weight;
                if (cell.depth >= kNarrow) narrow_weights[cell.points[i]] += weight;
            }
        }
    }
};

}  // namespace umc::line
