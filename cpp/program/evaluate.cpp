#include "program/evaluate.hpp"

#include <algorithm>

#include "program/machine.hpp"

namespace umc {
namespace {

// Points are taken in blocks of so many inputs and outputs, which stay in a 32 KiB cache. A shorter
// block than the second figure would spend its time on calling kernels.
constexpr std::size_t kValuesAtOnce = 4096, kLeastBlock = 32;

}  // namespace

Matrix columns_of(const MatrixView& points, std::span<const std::size_t> chosen) {
    Matrix found(points.rows, chosen.size());
    for (std::size_t row = 0; row < points.rows; ++row) {
        for (std::size_t i = 0; i < chosen.size(); ++i) found(row, i) = points(row, chosen[i]);
    }
    return found;
}

Matrix evaluate(const Program& program, const MatrixView& inputs, double time) {
    Matrix result(program.outputs().size(), inputs.count);
    evaluate_in_blocks(program, inputs, time, [&](std::size_t first, const MatrixView& block) {
        for (std::size_t row = 0; row < block.rows; ++row) {
            std::copy_n(&block(row, 0), block.count, &result(row, first));
        }
    });
    return result;
}

void evaluate_in_blocks(const Program& program, const MatrixView& inputs, double time,
                        const std::function<void(std::size_t, const MatrixView&)>& take) {
    const std::size_t rows = inputs.rows, count = inputs.count, outputs = program.outputs().size();
    program.check_shape({rows, 0, 0, 0}, outputs);
    const std::size_t fitting = std::max(kValuesAtOnce / (rows + outputs + 1), kLeastBlock);
    const std::size_t stride =
        padded(std::clamp<std::size_t>(count, 1, std::min(fitting, kMaxBlock)));
    const Executable executable(program, stride);
    Buffer in(rows * stride), out(outputs * stride), scratch(executable.registers() * stride);
    Machine machine(executable, scratch.data(), 1, 1);
    machine.set_clock(time, 1);
    for (std::size_t first = 0; first < count; first += stride) {
        const std::size_t n = std::min(stride, count - first);
        for (std::size_t row = 0; row < rows; ++row) {
            double* block = in.data() + row * stride;
            for (std::size_t i = 0; i < n; ++i) block[i] = inputs(row, first + i);
        }
        machine.run({in.data()}, out.data(), padded(n));
        take(first, {out.data(), outputs, n, static_cast<std::ptrdiff_t>(stride), 1});
    }
}

}  // namespace umc
