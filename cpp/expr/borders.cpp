#include "expr/borders.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "expr/edges.hpp"
#include "expr/lower.hpp"
#include "expr/rewrite.hpp"
#include "expr/simplify.hpp"

namespace umc::expr {
namespace {

// A search in time cuts each cell into this many, which finds changes that halving would pass over.
constexpr std::size_t kWays = 16;

// A search for a discontinuity bisects between kPairs pairs of points. A staircase has a border for
// each step, and gets one pair for each up to kMostBorders, which bounds the memory.
constexpr std::size_t kPairs = 256, kMostBorders = 4096;
// A function of many dates takes its pairs in batches of kValuesInBatch values, and only
// kMostBatches batches, which take about a second.
constexpr std::size_t kValuesInBatch = 1U << 17U, kMostBatches = 8;
// kBisections bisections leave a gap of more than kLeastStep of an output's range only at a
// discontinuity.
constexpr int kBisections = 48;
constexpr double kLeastStep = 1e-6;

// Two points that one test puts on neighbouring branches, and the branch of the first.
struct Straddle {
    std::size_t test, inside, outside;
    double branch;
};

// Returns the largest value less the smallest, or NaN if any is NaN.
double spread_of(std::span<const double> values) {
    if (std::ranges::any_of(values, [](double x) { return std::isnan(x); })) return NAN;
    const auto [low, high] = std::ranges::minmax(values);
    return high - low;
}

// It keeps no results, of which a function of a long path has many.
bool has_constant_output(const Program& program, const MatrixView& points) {
    std::vector<double> constants;  // or NaN, once an output has changed
    evaluate_in_blocks(program, points, 0, [&](std::size_t first, const MatrixView& block) {
        for (std::size_t row = 0; row < block.rows; ++row) {
            if (first == 0) constants.push_back(block(row, 0));
            for (std::size_t i = 0; i < block.count && std::isfinite(constants[row]); ++i) {
                if (block(row, i) != constants[row]) constants[row] = NAN;
            }
        }
    });
    return std::ranges::any_of(constants, [](double x) { return std::isfinite(x); });
}

// Appends pairs of points across the borders of one test, out of `tests`. NaN counts as branch 0.
void add_straddles(std::span<double> taken, std::size_t test, std::size_t tests,
                   std::vector<Straddle>& found) {
    std::ranges::replace_if(taken, [](double x) { return std::isnan(x); }, 0);
    std::vector<std::size_t> order(taken.size()), starts{0};
    std::iota(order.begin(), order.end(), 0);
    std::ranges::sort(order, {}, [&](std::size_t i) { return std::pair(taken[i], i); });
    for (std::size_t i = 1; i < order.size(); ++i) {
        if (taken[order[i]] != taken[order[i - 1]]) starts.push_back(i);
    }
    const std::size_t borders = starts.size() - 1;
    starts.push_back(order.size());
    for (std::size_t k = 0; k < borders; k += 1 + borders * tests / kMostBorders) {
        const std::size_t pairs =
            std::min({std::max<std::size_t>(kPairs / tests / borders, 1), starts[k + 1] - starts[k],
                      starts[k + 2] - starts[k + 1]});
        for (std::size_t i = 0; i < pairs; ++i) {
            const std::size_t inside = order[starts[k] + i];
            found.push_back({test, inside, order[starts[k + 1] + i], taken[inside]});
        }
    }
}

// Returns a point just inside each border and one just outside it.
std::pair<Matrix, Matrix> bisected(const Program& tests, const MatrixView& points,
                                   const std::vector<Straddle>& pairs) {
    Matrix inside(points.rows, pairs.size()), outside = inside, middle = inside;
    for (std::size_t row = 0; row < points.rows; ++row) {
        for (std::size_t i = 0; i < pairs.size(); ++i) {
            inside(row, i) = points(row, pairs[i].inside);
            outside(row, i) = points(row, pairs[i].outside);
        }
    }
    for (int round = 0; round < kBisections; ++round) {
        std::ranges::transform(inside.values, outside.values, middle.values.begin(),
                               [](double a, double b) { return (a + b) / 2; });
        Matrix taken = evaluate(tests, middle.view());
        for (std::size_t i = 0; i < pairs.size(); ++i) {
            Matrix& end = taken(pairs[i].test, i) == pairs[i].branch ? inside : outside;
            for (std::size_t row = 0; row < points.rows; ++row) end(row, i) = middle(row, i);
        }
    }
    return {std::move(inside), std::move(outside)};
}

}  // namespace

std::vector<double> switching_times(const Terms& values, unsigned traits,
                                    std::span<const double> times, double precision,
                                    std::size_t most) {
    const Terms taken = branches(values, traits, Mask().set(kTimeBit), Mask().set(kPathBit));
    if (taken.empty()) return {};
    const Program label = compiled_in_time({mixture(taken)});
    std::vector<double> points(times.begin(), times.end());
    for (std::size_t in_cell = points.size();; in_cell = kWays + 1) {
        std::vector<double> labels = evaluate(label, as_row(points)).values, finer, ends;
        std::ranges::replace_if(labels, [](double x) { return std::isnan(x); }, -1);
        double widest = 0;
        for (std::size_t i = 1; i < points.size(); ++i) {
            if (labels[i] == labels[i - 1] || i % in_cell == 0) continue;
            const double low = points[i - 1], width = points[i] - low;
            widest = std::max(widest, width);
            ends.push_back(points[i]);
            if (ends.size() > most) continue;
            for (std::size_t k = 0; k < kWays; ++k) {
                finer.push_back(low + static_cast<double>(k) * (width / kWays));
            }
            finer.push_back(points[i]);
        }
        if (ends.size() > most || widest <= precision) return ends;
        points = std::move(finer);
    }
}

bool is_discontinuous(const Terms& values, const MatrixView& points, bool if_untested) {
    if (points.count == 0) return if_untested;
    const Program tests = compiled(
        branches(values, kDiscontinuous | kTestsNan, Mask().set(kPathBit), {}), points.rows);
    if (if_untested && has_constant_output(tests, points)) return true;
    Matrix taken = evaluate(tests, points);
    std::vector<Straddle> pairs;
    for (std::size_t test = 0; test < taken.rows; ++test) {
        add_straddles(taken.row(test), test, taken.rows, pairs);
    }
    const Program function = compiled(values, points.rows);
    Matrix usual = evaluate(function, points);
    const std::size_t batches = (pairs.size() * points.rows + kValuesInBatch - 1) / kValuesInBatch;
    for (std::size_t first = 0; first < std::min({batches, pairs.size(), kMostBatches}); ++first) {
        std::vector<Straddle> batch;
        for (std::size_t i = first; i < pairs.size(); i += batches) batch.push_back(pairs[i]);
        const auto [inside, outside] = bisected(tests, points, batch);
        Matrix a = evaluate(function, inside.view()), b = evaluate(function, outside.view());
        for (std::size_t row = 0; row < usual.rows; ++row) {
            const double least = kLeastStep * spread_of(usual.row(row));
            for (std::size_t i = 0; i < batch.size(); ++i) {
                if (std::abs(a(row, i) - b(row, i)) > least) return true;
            }
        }
    }
    return false;
}

}  // namespace umc::expr
