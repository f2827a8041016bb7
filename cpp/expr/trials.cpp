#include "expr/trials.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "expr/edges.hpp"
#include "expr/lower.hpp"
#include "expr/rewrite.hpp"
#include "expr/simplify.hpp"
#include "random/stream.hpp"
#include "simd/buffer.hpp"

namespace umc::expr {
namespace {

// Many points are tried, and the few that differ most in at most kMostBranches of their branches
// are kept.
constexpr std::size_t kCandidates = 192, kFewestTrials = 4, kMostTrials = 12, kMostBranches = 64;
// A function of a long path meets many of its branches at each point, so it gets fewer points.
constexpr std::size_t kMostValues = 1U << 17U, kFewestCandidates = 48;
constexpr double kJitter = 0.3;     // of the log of a point about a constant of the function
constexpr double kLargest = 1e100;  // a larger constant, or one as small, stands for a limit

// Returns numbers from a stream that is always the same.
Matrix fixed_draws(void (Stream::*fill)(double*, std::size_t), std::uint64_t round,
                   std::size_t rows, std::size_t count) {
    Stream stream({0, 0}, round, 0, 0);
    Matrix found(rows, count);
    alignas(64) double block[kMaxBlock];
    for (std::size_t first = 0; first < found.values.size(); first += kMaxBlock) {
        const std::size_t size = std::min(kMaxBlock, found.values.size() - first);
        (stream.*fill)(block, padded(size));
        std::copy_n(block, size, &found.values[first]);
    }
    return found;
}

// Returns 1, the sizes of the constants, and that of each table's middle knot. Branches part there.
std::vector<double> landmarks(const Terms& values) {
    const Subgraph graph(values);
    std::vector<double> found{1};
    for (std::size_t i = 0; i < graph.size(); ++i) {
        if (graph[i].is_number()) found.push_back(std::abs(graph[i].number()));
        if (has(graph[i].op(), kReadsTable) && !graph[i].is(Op::take)) {
            const TablePtr table = graph[i].table();
            found.push_back(std::abs(table->knots[table->knots.size() / 2]));
        }
    }
    std::erase_if(found, [](double x) { return !(x > 1 / kLargest && x < kLargest); });
    std::ranges::sort(found);
    found.erase(std::unique(found.begin(), found.end()), found.end());
    return found;
}

// At each point, all the entries of an argument are near one landmark. A third are signed.
Matrix candidates(const Terms& values, const std::vector<std::size_t>& sizes) {
    const std::size_t rows = std::accumulate(sizes.begin(), sizes.end(), std::size_t{0});
    const std::size_t count =
        std::clamp(kMostValues / std::max<std::size_t>(rows, 1), kFewestCandidates, kCandidates);
    const std::vector<double> scales = landmarks(values);
    Matrix picks = fixed_draws(&Stream::uniforms, 1, sizes.size(), count);
    for (double& pick : picks.values) {
        pick = scales.at(static_cast<std::size_t>(pick * static_cast<double>(scales.size())));
    }
    Matrix points = fixed_draws(&Stream::normals, 0, rows, count);
    for (std::size_t argument = 0, row = 0; argument < sizes.size(); ++argument) {
        for (const std::size_t end = row + sizes[argument]; row < end; ++row) {
            for (std::size_t i = 0; i < count; ++i) {
                double& z = points(row, i);
                z = picks(argument, i) * (i % 3 == 2 ? z : std::exp(kJitter * z));
            }
        }
    }
    return points;
}

// Takes rows of outputs and then of branches. Each point is the farthest from those chosen before
// it, in the number of branches that differ, among those that have a finite output.
std::vector<std::size_t> most_different(const MatrixView& results, std::size_t outputs) {
    std::vector<std::ptrdiff_t> distances(results.count, -1);
    for (std::size_t row = 0; row < outputs; ++row) {
        for (std::size_t i = 0; i < results.count; ++i) {
            if (std::isfinite(results(row, i))) distances[i] = PTRDIFF_MAX;
        }
    }
    std::vector<std::size_t> chosen;
    while (chosen.size() < kMostTrials) {
        const auto farthest = std::ranges::max_element(distances);
        if (*farthest < (chosen.size() < kFewestTrials ? 0 : 1)) break;
        const std::size_t last = chosen.emplace_back(farthest - distances.begin());
        *farthest = -1;
        for (std::size_t i = 0; i < results.count; ++i) {
            std::ptrdiff_t distance = 0;
            for (std::size_t row = outputs; row < results.rows; ++row) {
                distance += results(row, i) != results(row, last);
            }
            distances[i] = std::min(distances[i], distance);
        }
    }
    return chosen;
}

}  // namespace

std::pair<Matrix, Matrix> trials(const Terms& values, const std::vector<std::size_t>& sizes) {
    const Terms taken =
        branches(values, kDiscontinuous | kTestsNan | kKinks, Mask().set(kPathBit), {});
    Terms wanted = values;
    for (std::size_t i = 0; i < taken.size(); i += 1 + taken.size() / kMostBranches) {
        wanted.push_back(taken[i]);
    }
    const Matrix points = candidates(values, sizes);
    const Matrix results = evaluate(compiled(wanted, points.rows), points.view());
    MatrixView outputs = results.view();
    const std::vector<std::size_t> chosen = most_different(outputs, values.size());
    outputs.rows = values.size();
    return {columns_of(points.view(), chosen), columns_of(outputs, chosen)};
}

Terms shaken(const Terms& values, const Terms& factors) {
    std::size_t turn = 0;
    return rewritten(values, nullptr, [&](const Term& node, const Operands& own) {
        const Term value = remade(node, own);
        const bool is_exact = has(node.op(), kExact) || node.is_condition();
        return is_exact ? value : value * factors.at(turn++ % factors.size());
    });
}

}  // namespace umc::expr
