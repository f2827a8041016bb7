// Running a program on given points, as the readers of a function do.
#pragma once

#include <functional>

#include "program/program.hpp"

namespace umc {

// Numbers that lie elsewhere, with a row for each variable and a column for each point.
struct MatrixView {
    const double* data;
    std::size_t rows, count;
    std::ptrdiff_t row_step, point_step;

    const double& operator()(std::size_t row, std::size_t point) const {
        return data[static_cast<std::ptrdiff_t>(row) * row_step +
                    static_cast<std::ptrdiff_t>(point) * point_step];
    }
};

// Returns a view of the values of one variable.
inline MatrixView as_row(std::span<const double> values) {
    return {values.data(), 1, values.size(), 0, 1};
}

// Numbers with a row for each variable and a column for each point.
struct Matrix {
    Matrix(std::size_t variables, std::size_t points)
        : rows(variables), count(points), values(rows * count) {}

    double& operator()(std::size_t row, std::size_t point) { return values[row * count + point]; }
    std::span<double> row(std::size_t index) { return {values.data() + index * count, count}; }
    [[nodiscard]] MatrixView view() const {
        return {values.data(), rows, count, static_cast<std::ptrdiff_t>(count), 1};
    }

    std::size_t rows, count;
    std::vector<double> values;
};

// Returns a copy of some of the points.
Matrix columns_of(const MatrixView& points, std::span<const std::size_t> chosen);

// Returns the outputs of a program whose first group of inputs is these points.
Matrix evaluate(const Program& program, const MatrixView& inputs, double time = 0);
// Hands those outputs over a block at a time, with the index of the block's first point.
void evaluate_in_blocks(const Program& program, const MatrixView& inputs, double time,
                        const std::function<void(std::size_t, const MatrixView&)>& take);
// Returns the states of Markov chains after some steps of a program, whose inputs are a state and
// its noise. Each step takes the next `chains` columns of noise. The states may be several sets of
// `chains`, which then share that noise.
Matrix iterate(const Program& step, const MatrixView& states, const MatrixView& noise,
               std::size_t chains);

}  // namespace umc
