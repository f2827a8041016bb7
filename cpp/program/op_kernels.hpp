// One vector loop for each operation of a program. NaNs pass through as they do in NumPy.
#pragma once

#include "simd/batch.hpp"

namespace umc {
namespace {

inline Reals indicator(Reals::batch_bool_type holds) {
    return xsimd::select(holds, Reals(1.0), Reals(0.0));
}

// xsimd's pow is exp(b log|a|) with a sign, which leaves out the cases where that is 0 * inf.
inline Reals power(Reals a, Reals b) {
    const Reals zero(0.0), one(1.0);
    const Reals magnitude = xsimd::exp(b * xsimd::log(xsimd::abs(a)));
    const Reals half = b * Reals(0.5);
    const auto whole = xsimd::floor(b) == b;
    const Reals negative_base =
        xsimd::select(whole, xsimd::select(xsimd::floor(half) == half, magnitude, -magnitude),
                      xsimd::select(xsimd::isinf(a), magnitude, xsimd::sqrt(a)));
    return xsimd::select((b == zero) | (a == one) | ((a == -one) & xsimd::isinf(b)), one,
                         xsimd::select(a < zero, negative_base, magnitude));
}

template <Op op>
inline Reals apply(Reals a, Reals b, Reals c, Reals d) {
    const Reals zero(0.0);
    if constexpr (op == Op::negative) return -a;
    if constexpr (op == Op::absolute) return xsimd::abs(a);
    if constexpr (op == Op::sqrt) return xsimd::sqrt(a);
    if constexpr (op == Op::exp) return xsimd::exp(a);
    if constexpr (op == Op::expm1) return xsimd::expm1(a);
    if constexpr (op == Op::log) return xsimd::log(a);
    if constexpr (op == Op::log1p) return xsimd::log1p(a);
    if constexpr (op == Op::sin) return xsimd::sin(a);
    if constexpr (op == Op::cos) return xsimd::cos(a);
    if constexpr (op == Op::tanh) return xsimd::tanh(a);
    if constexpr (op == Op::ndtr) {
        // The distribution function is 0 or 1 in double precision beyond 40.
        const Reals limit(40.0);
        const Reals x = xsimd::select(xsimd::abs(a) > limit, xsimd::copysign(limit, a), a);
        return Reals(0.5) * xsimd::erfc(x * Reals(-0.70710678118654752440));
    }
    if constexpr (op == Op::add) return a + b;
    if constexpr (op == Op::subtract) return a - b;
    if constexpr (op == Op::multiply) return a * b;
    if constexpr (op == Op::divide) return a / b;
    if constexpr (op == Op::power) return power(a, b);
    if constexpr (op == Op::maximum) return xsimd::select((a < b) | xsimd::isnan(b), b, a);
    if constexpr (op == Op::minimum) return xsimd::select((a > b) | xsimd::isnan(b), b, a);
    if constexpr (op == Op::less) return indicator(a < b);
    if constexpr (op == Op::less_equal) return indicator(a <= b);
    if constexpr (op == Op::equal) return indicator(a == b);
    // c max(a - b, 0): a discounted call or put.
    if constexpr (op == Op::excess) return c * xsimd::select(a < b, zero, a - b);
    // A product for the chain rule: a zero factor wins over an infinite or undefined one.
    if constexpr (op == Op::chain) return xsimd::select((a == zero) | (b == zero), zero, a * b);
    if constexpr (op == Op::fma) return xsimd::fma(a, b, c);
    if constexpr (op == Op::where) return xsimd::select(a == zero, c, b);
    // A Milstein step is a quadratic in its standard normal a.
    if constexpr (op == Op::milstein) return xsimd::fma(xsimd::fma(d, a, c), a, b);
    return a;
}

template <bool used, bool uniform>
class Operand {
  public:
    explicit Operand(const double* data)
        : data_(data), fixed_(used && uniform ? load(data) : Reals(0.0)) {}
    Reals operator[](std::size_t i) const { return used && !uniform ? load(data_ + i) : fixed_; }

  private:
    const double* data_;
    Reals fixed_;
};

template <Op op, unsigned uniform>
void elementwise(double* out, const double* a, const double* b, const double* c, const double* d,
                 std::size_t n) {
    constexpr unsigned operands = kOperands[static_cast<unsigned>(op)];
    const Operand<true, (uniform & 1U) != 0> first(a);
    const Operand<(operands > 1), (uniform & 2U) != 0> second(b);
    const Operand<(operands > 2), (uniform & 4U) != 0> third(c);
    const Operand<(operands > 3), (uniform & 8U) != 0> fourth(d);
    for (std::size_t i = 0; i < n; i += kLanes) {
        for (std::size_t p = 0; p < kParts; ++p) {
            const std::size_t j = i + p * kWidth;
            apply<op>(first[j], second[j], third[j], fourth[j]).store_unaligned(out + j);
        }
    }
}

// `table` holds its size m, then m knots, m values and m slopes, the last of them zero.
template <Op op>
void look_up(double* out, const double* a, const double* table, const double* /*unused*/,
             const double* /*unused*/, std::size_t n) {
    const auto size = static_cast<std::size_t>(table[0]);
    const double *knots = table + 1, *values = knots + size, *slopes = values + size;
    for (std::size_t i = 0; i < n; ++i) {
        const double x = a[i];
        std::size_t cell = 0;
        for (std::size_t left = size; left > 1; left -= left / 2) {
            cell += knots[cell + left / 2] <= x ? left / 2 : 0;
        }
        const bool outside = x < knots[0] || x >= knots[size - 1];
        if constexpr (op == Op::piecewise) {
            out[i] = x == x ? values[cell] : x;  // NOLINT(misc-redundant-expression): keeps a NaN
        } else if constexpr (op == Op::interp_slope) {
            out[i] = outside ? 0.0 : slopes[cell];
        } else {
            out[i] = outside ? values[cell] : values[cell] + slopes[cell] * (x - knots[cell]);
        }
    }
}

// An operation whose operands are all uniform runs as the plain loop over kLanes entries, so
// only `copy`, which broadcasts, needs that variant.
template <Op op, unsigned candidate = 0>
OpKernel select_variant(unsigned uniform) {
    constexpr unsigned all = (1U << kOperands[static_cast<unsigned>(op)]) - 1;
    if constexpr (reads_table(op)) {
        return look_up<op>;
    } else if constexpr (candidate < all || (op == Op::copy && candidate == all)) {
        return uniform == candidate ? elementwise<op, candidate>
                                    : select_variant<op, candidate + 1>(uniform);
    } else {
        return nullptr;
    }
}

inline OpKernel select_operation(Op op, unsigned uniform) {
#define UMC_CASE(name, operands) \
    case Op::name:               \
        return select_variant<Op::name>(uniform);
    switch (op) { UMC_OPERATIONS(UMC_CASE) }
#undef UMC_CASE
    return nullptr;
}

inline void combine(double* out, double a, const double* x, double b, const double* y,
                    std::size_t count) {
    std::size_t i = 0;
    for (; i + kWidth <= count; i += kWidth) {
        xsimd::fma(Reals(a), load(x + i), Reals(b) * load(y + i)).store_unaligned(out + i);
    }
    for (; i < count; ++i) out[i] = a * x[i] + b * y[i];
}

}  // namespace
}  // namespace umc
