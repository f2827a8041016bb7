#include "stopping/regression.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "stopping/least_squares.hpp"

namespace umc::stopping {
namespace {

constexpr std::size_t kPathsPerRegressor = 20;  // with fewer, a fit follows its noise
constexpr double kRounding = 1e-13;             // a variable that varies by less is constant

Executable compiled(const Program& program, std::size_t inputs) {
    program.check_shape({inputs, 0, 0, 0}, std::max<std::size_t>(program.outputs().size(), 1));
    return {program, Regression::kStride};
}

}  // namespace

Regression::Runner::Runner(const Program& program, std::size_t rows, std::size_t room)
    : inputs(rows),
      outputs(program.outputs().size()),
      code(compiled(program, rows)),
      in(rows * kStride),
      out((outputs + room) * kStride),
      scratch(code.registers() * kStride),
      machine(code, scratch.data(), 1, 1) {
    machine.set_clock(0, 1);
}

Regression::Regression(const History& history, const Regressors& regressors, std::size_t inputs,
                       std::size_t most_targets)
    : history_(history),
      variables_(regressors.variables, inputs, 0),
      basis_(regressors.basis, variables_.outputs - 1, most_targets),
      selected_(history.paths()),
      columns_(variables_.outputs, std::vector<double>(history.paths())) {}

void Regression::select(std::size_t date, bool if_paying) {
    count_ = 0;
    const double* found = variables_.out.data();
    for (std::size_t first = 0; first < history_.paths(); first += kBlock) {
        const std::size_t n = std::min(kBlock, history_.paths() - first), earlier = count_;
        for (std::size_t row = 0; row < variables_.inputs; ++row) {
            history_.read(date, row, first, n, variables_.in.data() + row * kStride);
        }
        variables_.run(n);
        if (!kernels().all_finite(found, n)) throw NonFinite(0);
        std::size_t count = count_;
        for (std::size_t i = 0; i < n; ++i) {
            selected_[count] = first + i;
            count += static_cast<std::size_t>(found[i] > 0) | (if_paying ? 0U : 1U);
        }
        count_ = count;
        for (std::size_t row = 0; row < columns_.size(); ++row) {
            const double* values = found + row * kStride;
            double* column = columns_[row].data();
            for (std::size_t k = earlier; k < count; ++k) column[k] = values[selected_[k] - first];
        }
    }
}

void Regression::standardise(Fits& fits) {
    std::vector<double>&centres = fits.centres.emplace_back(), &scales = fits.scales.emplace_back();
    for (std::vector<double>& column : std::span(columns_).subspan(1)) {
        double* x = column.data();
        if (!kernels().all_finite(x, count_)) {
            throw NonFinite("features gave NaN or infinity on a path where exercise pays");
        }
        // The largest size comes out first, so that squares neither overflow nor underflow.
        double size = 1e-300, sums[4];
        for (std::size_t i = 0; i < count_; ++i) size = std::max(size, std::abs(x[i]));
        kernels().combine(x, 1 / size, x, 0, x, count_);
        const double n = std::max(static_cast<double>(count_), 1.0);
        kernels().power_sums(x, count_, 0, sums);
        const double mean = sums[0] / n;
        kernels().power_sums(x, count_, mean, sums);
        const double spread = std::sqrt(sums[1] / n);
        const double stretch = spread > kRounding && spread * size > 1e-300 ? 1 / spread : 0;
        for (std::size_t i = 0; i < count_; ++i) x[i] = (x[i] - mean) * stretch;
        centres.push_back(mean * size), scales.push_back(stretch / size);
    }
}

void Regression::each_block(Part part, const Visit& visit) {
    const std::size_t end = part == kFirstHalf ? count_ / 2 : count_;
    for (std::size_t first = part == kSecondHalf ? count_ / 2 : 0; first < end; first += kBlock) {
        const std::size_t n = std::min(kBlock, end - first);
        for (std::size_t row = 0; row < basis_.inputs; ++row) {
            std::copy_n(columns_[row + 1].data() + first, n, basis_.in.data() + row * kStride);
        }
        basis_.run(n);
        visit(first, n, basis_.out.data() + basis_.outputs * kStride);
    }
}

std::vector<double> Regression::fitted(std::size_t targets, const Visit& fill, double ridge,
                                       Part part) {
    LeastSquares problem(basis_.outputs, targets);
    const std::span<const double> weights = history_.weights();
    each_block(part, [&](std::size_t first, std::size_t n, double* own) {
        fill(first, n, own);
        double roots[kBlock];
        const std::size_t weighted = weights.empty() ? 0 : n;
        for (std::size_t i = 0; i < weighted; ++i) roots[i] = std::sqrt(weights[path(first + i)]);
        for (double* row = basis_.out.data(); row < own + targets * kStride; row += kStride) {
            for (std::size_t i = 0; i < weighted; ++i) row[i] *= roots[i];
            std::fill(row + n, row + padded(n), 0.0);
        }
        problem.add(basis_.out.data(), kStride, padded(n));
    });
    return problem.solved(1 + count_ / kPathsPerRegressor, ridge);
}

void Regression::evaluate(std::span<const double> coefficients, const Visit& take, Part part) {
    each_block(part, [&](std::size_t first, std::size_t n, double* values) {
        for (std::size_t k = 0; k < coefficients.size(); ++k) {
            const std::size_t j = k % basis_.outputs;
            double* own = values + k / basis_.outputs * kStride;
            if (j == 0) std::fill_n(own, n, 0.0);
            if (coefficients[k] == 0) continue;
            kernels().combine(own, 1, own, coefficients[k], basis_.out.data() + j * kStride, n);
        }
        take(first, n, values);
    });
}

}  // namespace umc::stopping
