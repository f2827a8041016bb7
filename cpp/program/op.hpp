#pragma once

#include <cstdint>

// Every operation of a program, with its number of operands.
// clang-format off
#define UMC_OPERATIONS(X)                                                                    \
    X(constant, 0) X(parameter, 0) X(input, 0)                                               \
    X(copy, 1) X(negative, 1) X(absolute, 1) X(floor, 1) X(rint, 1) X(sqrt, 1) X(cbrt, 1)    \
    X(exp, 1) X(expm1, 1) X(log, 1) X(log1p, 1) X(expit, 1)                                  \
    X(sin, 1) X(cos, 1) X(tan, 1) X(arcsin, 1) X(arccos, 1) X(arctan, 1)                     \
    X(sinh, 1) X(cosh, 1) X(tanh, 1) X(arcsinh, 1) X(arccosh, 1) X(arctanh, 1)               \
    X(erf, 1) X(erfc, 1) X(ndtr, 1) X(log_ndtr, 1) X(ndtri, 1)                               \
    X(interp, 1) X(interp_slope, 1) X(piecewise, 1) X(take, 1)                               \
    X(add, 2) X(subtract, 2) X(multiply, 2) X(divide, 2) X(remainder, 2) X(floor_divide, 2)  \
    X(power, 2) X(hypot, 2) X(arctan2, 2) X(logaddexp, 2) X(copysign, 2) X(chain, 2)         \
    X(maximum, 2) X(minimum, 2) X(fmax, 2) X(fmin, 2)                                        \
    X(less, 2) X(less_equal, 2) X(equal, 2) X(either, 2)                                     \
    X(excess, 3) X(fma, 3) X(chain_add, 3) X(where, 3) X(corridor, 3) X(milstein, 4)
// clang-format on

namespace umc {

#define UMC_ENUMERATOR(name, operands) name,
enum class Op : std::uint8_t { UMC_OPERATIONS(UMC_ENUMERATOR) };
#undef UMC_ENUMERATOR

#define UMC_OPERANDS(name, operands) operands,
inline constexpr unsigned kOperands[] = {UMC_OPERATIONS(UMC_OPERANDS)};
#undef UMC_OPERANDS

constexpr bool reads_table(Op op) {
    return op == Op::interp || op == Op::interp_slope || op == Op::piecewise || op == Op::take;
}

}  // namespace umc
