#include "program/evaluate.hpp"

#include <algorithm>
#include <stdexcept>

#include "program/machine.hpp"

namespace umc {
namespace {

// Points are taken in blocks of kValuesAtOnce inputs and outputs, which stay in a 32 KiB cache. A
// shorter block than kLeastBlock would spend its time on calling kernels.
constexpr std::size_t kValuesAtOnce = 4096, kLeastBlock = 32;

// Returns the length of a block for `count` points, each of which has `values` numbers.
std::size_t stride_for(std::size_t count, std::size_t values) {
    const std::size_t fitting = std::max(kValuesAtOnce / (values + 1), kLeastBlock);
    return padded(std::clamp<std::size_t>(count, 1, std::min(fitting, kMaxBlock)));
}

// Copies n points, from `first` on, to the rows of a block.
void load(const MatrixView& points, std::size_t first, std::size_t n, double* block,
          std::size_t stride) {
    for (std::size_t row = 0; row < points.rows; ++row, block += stride) {
        for (std::size_t i = 0; i < n; ++i) block[i] = points(row, first + i);
    }
}

}  // namespace

Matrix columns_of(const MatrixView& points, std::span<const std::size_t> chosen) {
    Matrix found(points.rows, chosen.size());
    for (std::size_t row = 0; row < points.rows; ++row) {
        for (std::size_t i = 0; i < chosen.size(); ++i) found(row, i) = points(row, chosen[i]);
    }
    return found;
}

Matrix iterate(const Program& step, const MatrixView& states, const MatrixView& noise,
               std::size_t chains) {
    const std::size_t size = states.rows, rows = size + noise.rows;
    step.check_shape({rows, 0, 0, 0}, size);
    if (chains == 0 || states.count % chains != 0 || noise.count % chains != 0)
        throw std::invalid_argument("states and noise must come in whole sets of chains");
    const std::size_t stride = stride_for(chains, rows + size);
    const Executable executable(step, stride);
    Buffer in(rows * stride), out(size * stride), scratch(executable.registers() * stride);
    Machine machine(executable, scratch.data(), 1, 1);
    machine.set_clock(0, 1);
    Matrix found(size, states.count);
    for (std::size_t set = 0; set < states.count; set += chains) {
        for (std::size_t first = 0; first < chains; first += stride) {
            const std::size_t n = std::min(stride, chains - first);
            load(states, set + first, n, in.data(), stride);
            for (std::size_t column = first; column < noise.count; column += chains) {
                load(noise, column, n, in.data() + size * stride, stride);
                machine.run({in.data()}, out.data(), padded(n));
                std::copy_n(out.data(), size * stride, in.data());
            }
            for (std::size_t row = 0; row < size; ++row)
                std::copy_n(in.data() + row * stride, n, &found(row, set + first));
        }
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
    const std::size_t stride = stride_for(count, rows + outputs);
    const Executable executable(program, stride);
    Buffer in(rows * stride), out(outputs * stride), scratch(executable.registers() * stride);
    Machine machine(executable, scratch.data(), 1, 1);
    machine.set_clock(time, 1);
    for (std::size_t first = 0; first < count; first += stride) {
        const std::size_t n = std::min(stride, count - first);
        load(inputs, first, n, in.data(), stride);
        machine.run({in.data()}, out.data(), padded(n));
        take(first, {out.data(), outputs, n, static_cast<std::ptrdiff_t>(stride), 1});
    }
}

}  // namespace umc
