// One vector loop for each operation of a program. NaNs pass through as they do in NumPy.
#pragma once

#include "program/corridor_kernels.hpp"
#include "program/math_kernels.hpp"
#include "random/quasi_kernels.hpp"

namespace umc {
namespace {

inline Reals indicator(Mask holds) { return xsimd::select(holds, Reals(1.0), Reals(0.0)); }

template <Op op>
inline Reals unary(Reals a) {
    const Reals one(1.0);
    if constexpr (op == Op::negative) return -a;
    if constexpr (op == Op::absolute) return xsimd::abs(a);
    if constexpr (op == Op::floor) return xsimd::copysign(xsimd::floor(a), a);
    if constexpr (op == Op::rint) return xsimd::nearbyint(a);
    if constexpr (op == Op::sqrt) return xsimd::sqrt(a);
    if constexpr (op == Op::cbrt) return cube_root(a);
    if constexpr (op == Op::exp) return exponential(a);
    if constexpr (op == Op::expm1) return exponential_less_one(a);
    if constexpr (op == Op::log) return logarithm(a);
    if constexpr (op == Op::log1p) return xsimd::log1p(a);
    if constexpr (op == Op::expit) return one / (one + exponential(-a));
    if constexpr (op == Op::sin) return xsimd::sin(a);
    if constexpr (op == Op::cos) return xsimd::cos(a);
    if constexpr (op == Op::tan) return xsimd::tan(a);
    if constexpr (op == Op::arcsin) return xsimd::asin(a);
    if constexpr (op == Op::arccos) return xsimd::acos(a);
    if constexpr (op == Op::arctan) return xsimd::atan(a);
    if constexpr (op == Op::sinh) return xsimd::sinh(a);
    if constexpr (op == Op::cosh) return xsimd::cosh(a);
    if constexpr (op == Op::tanh) return xsimd::tanh(a);
    if constexpr (op == Op::arcsinh) return xsimd::asinh(a);
    // xsimd's is not NaN far below its domain.
    if constexpr (op == Op::arccosh) return xsimd::acosh(xsimd::select(a < one, Reals(0.0), a));
    if constexpr (op == Op::arctanh) return xsimd::atanh(a);
    if constexpr (op == Op::erf) return xsimd::erf(within_erf(a));
    if constexpr (op == Op::erfc) return erf_complement(a);
    if constexpr (op == Op::ndtr) return normal_cdf(a);
    if constexpr (op == Op::log_ndtr) return log_normal_cdf(a);
    return a;
}

template <Op op>
inline Reals apply(Reals a, Reals b, Reals c, Reals d) {
    const Reals zero(0.0);
    if constexpr (op == Op::add) return a + b;
    if constexpr (op == Op::subtract) return a - b;
    if constexpr (op == Op::multiply) return a * b;
    if constexpr (op == Op::divide) return a / b;
    if constexpr (op == Op::remainder) return by_lane(a, Mask(true), modulo, a, b);
    if constexpr (op == Op::floor_divide) return by_lane(a, Mask(true), floored_quotient, a, b);
    if constexpr (op == Op::power) return power(a, b);
    if constexpr (op == Op::hypot) return hypotenuse(a, b);
    if constexpr (op == Op::arctan2) return angle(a, b);
    if constexpr (op == Op::logaddexp) return log_add_exp(a, b);
    if constexpr (op == Op::copysign) return xsimd::copysign(a, b);
    if constexpr (op == Op::fmax) return xsimd::select((a < b) | xsimd::isnan(a), b, a);
    if constexpr (op == Op::fmin) return xsimd::select((a > b) | xsimd::isnan(a), b, a);
    if constexpr (op == Op::either) return indicator(a + b != zero);
    if constexpr (op == Op::maximum) return xsimd::select((a < b) | xsimd::isnan(b), b, a);
    if constexpr (op == Op::minimum) return xsimd::select((a > b) | xsimd::isnan(b), b, a);
    if constexpr (op == Op::less) return indicator(a < b);
    if constexpr (op == Op::less_equal) return indicator(a <= b);
    if constexpr (op == Op::equal) return indicator(a == b);
    if constexpr (op == Op::excess) return c * xsimd::select(a < b, zero, a - b);
    if constexpr (op == Op::chain) return xsimd::select((a == zero) | (b == zero), zero, a * b);
    if constexpr (op == Op::chain_add) {
        return xsimd::select((a == zero) | (b == zero), c, xsimd::fma(a, b, c));
    }
    if constexpr (op == Op::fma) return xsimd::fma(a, b, c);
    if constexpr (op == Op::where) return xsimd::select(a == zero, c, b);
    if constexpr (op == Op::corridor) return corridor(a, b, c);
    if constexpr (op == Op::milstein) return xsimd::fma(xsimd::fma(d, a, c), a, b);
    return unary<op>(a);
}

// The loop of an operation that takes an instruction or two does this many vectors a turn, since
// the turn costs as much as one of them.
inline constexpr std::size_t kUnrolled = 4;

constexpr bool is_cheap(Op op) {
    return op == Op::add || op == Op::subtract || op == Op::multiply || op == Op::fma ||
           op == Op::milstein || op == Op::excess;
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
    constexpr unsigned operands = arity(op);
    const Operand<true, (uniform & 1U) != 0> first(a);
    const Operand<(operands > 1), (uniform & 2U) != 0> second(b);
    const Operand<(operands > 2), (uniform & 4U) != 0> third(c);
    const Operand<(operands > 3), (uniform & 8U) != 0> fourth(d);
    const auto run = [&](std::size_t from, std::size_t vectors) {
        for (std::size_t p = 0; p < vectors; ++p) {
            const std::size_t j = from + p * kWidth;
            apply<op>(first[j], second[j], third[j], fourth[j]).store_unaligned(out + j);
        }
    };
    std::size_t i = 0;
    if constexpr (is_cheap(op) && kParts < kUnrolled) {
        for (; i + kUnrolled * kWidth <= n; i += kUnrolled * kWidth) run(i, kUnrolled);
    }
    for (; i < n; i += kLanes) run(i, kParts);
}

// A table with no more knots than this is read faster in vectors from its start than by bisection.
// Step functions are often those of a count, whose scan stops early.
constexpr std::size_t short_table(Op op) { return op == Op::piecewise ? 64 : 3 * kWidth; }
inline constexpr std::size_t kReadWhole = 16;

// Reads several vectors at once, so that they share each knot and the test for stopping.
template <Op op, std::size_t vectors>
void scan(double* out, const double* a, const double* knots, std::size_t size) {
    const double *values = knots + size, *slopes = values + size;
    const double* entries = op == Op::interp_slope ? slopes : values;
    Reals x[vectors], found[vectors], knot[vectors], slope[vectors], highest(knots[0]);
    for (std::size_t p = 0; p < vectors; ++p) {
        x[p] = load(a + p * kWidth), highest = xsimd::select(x[p] > highest, x[p], highest);
        found[p] = entries[0], knot[p] = knots[0], slope[p] = slopes[0];
    }
    for (std::size_t k = 1; k < size; ++k) {
        // A test on a short table would be mispredicted for more than it saves.
        if (size > kReadWhole && xsimd::none(highest >= Reals(knots[k]))) break;
        for (std::size_t p = 0; p < vectors; ++p) {
            const Mask reached = x[p] >= Reals(knots[k]);
            found[p] = xsimd::select(reached, Reals(entries[k]), found[p]);
            if constexpr (op == Op::interp) {
                knot[p] = xsimd::select(reached, Reals(knots[k]), knot[p]);
                slope[p] = xsimd::select(reached, Reals(slopes[k]), slope[p]);
            }
        }
    }
    for (std::size_t p = 0; p < vectors; ++p) {
        const Mask outside = (x[p] < Reals(knots[0])) | (x[p] >= Reals(knots[size - 1]));
        if constexpr (op == Op::piecewise) {
            found[p] = xsimd::select(xsimd::isnan(x[p]), x[p], found[p]);
        } else if constexpr (op == Op::interp_slope) {
            found[p] = xsimd::select(outside, Reals(0.0), found[p]);
        } else {
            found[p] = xsimd::select(outside, found[p], found[p] + slope[p] * (x[p] - knot[p]));
        }
        found[p].store_unaligned(out + p * kWidth);
    }
}

// For one group of lanes, the last knot that is not beyond each, or else the first.
inline void find_cells(const double* x, const double* knots, std::size_t size, std::size_t* cells) {
    // A table of time is read at the same point on every lane.
    bool alike = true;
    for (std::size_t lane = 0; lane < kLanes; ++lane) alike &= x[lane] == x[0];
    const auto search = [&]<std::size_t lanes>() {
        std::size_t found[lanes] = {};
        // The searches take turns, since each waits for its own last load.
        for (std::size_t left = size; left > 1; left -= left / 2) {
            for (std::size_t lane = 0; lane < lanes; ++lane) {
                found[lane] += (left / 2) * (knots[found[lane] + left / 2] <= x[lane]);
            }
        }
        for (std::size_t lane = 0; lane < kLanes; ++lane) cells[lane] = found[lane % lanes];
    };
    alike ? search.template operator()<1>() : search.template operator()<kLanes>();
}

// `table` holds its size m, then m knots, m values and m slopes, the last of them zero.
template <Op op>
void look_up(double* out, const double* a, const double* table, const double* /*unused*/,
             const double* /*unused*/, std::size_t n) {
    const auto size = static_cast<std::size_t>(table[0]);
    const double *knots = table + 1, *values = knots + size, *slopes = values + size;
    if (size <= short_table(op)) {
        constexpr std::size_t together = op == Op::interp ? 2 : kUnrolled;  // that fit in registers
        std::size_t i = 0;
        for (; i + together * kWidth <= n; i += together * kWidth)
            scan<op, together>(out + i, a + i, knots, size);
        for (; i < n; i += kWidth) scan<op, 1>(out + i, a + i, knots, size);
        return;
    }
    std::size_t cells[kLanes];
    for (std::size_t i = 0; i < n; ++i) {
        if (i % kLanes == 0) find_cells(a + i, knots, size, cells);
        const double x = a[i];
        const std::size_t cell = cells[i % kLanes];
        const bool outside = x < knots[0] || x >= knots[size - 1];
        if constexpr (op == Op::piecewise) {
            out[i] = is_nan(x) ? x : values[cell];
        } else if constexpr (op == Op::interp_slope) {
            out[i] = outside ? 0.0 : slopes[cell];
        } else {
            out[i] = outside ? values[cell] : values[cell] + slopes[cell] * (x - knots[cell]);
        }
    }
}

// The table's value at the position a, or NaN beyond it. Positions are checked and converted in
// vectors. Plain loads then fetch the entries, which is no slower than any processor's gather.
inline void take(double* out, const double* a, const double* table, const double* /*unused*/,
                 const double* /*unused*/, std::size_t n) {
    const Reals size(table[0]), zero(0.0), rounder(0x1p52);
    const double* values = table + 1 + static_cast<std::ptrdiff_t>(table[0]);
    for (std::size_t first = 0; first < n; first += kMaxBlock) {
        const std::size_t count = n - first < kMaxBlock ? n - first : kMaxBlock;
        alignas(64) std::uint64_t places[kMaxBlock];
        Mask all_within(true);
        for (std::size_t i = 0; i < count; i += kWidth) {
            const Reals x = load(a + first + i);
            all_within = all_within & (x >= zero) & (x < size);
            // Adding 2^52 leaves a whole number in the lowest bits.
            xsimd::bitwise_cast<std::uint64_t>((xsimd::floor(x) + rounder) ^ rounder)
                .store_aligned(places + i);
        }
        if (xsimd::all(all_within)) [[likely]] {
            for (std::size_t i = 0; i < count; i += kLanes) {
                for (std::size_t j = i; j < i + kLanes; ++j) out[first + j] = values[places[j]];
            }
            continue;
        }
        for (std::size_t i = 0; i < count; ++i) {
            const double x = a[first + i];
            out[first + i] = x >= 0 && x < table[0] ? values[places[i]] : double{NAN};
        }
    }
}

inline void ndtri(double* out, const double* a, const double* /*unused*/, const double* /*unused*/,
                  const double* /*unused*/, std::size_t n) {
    for (std::size_t i = 0; i < n; i += kWidth) load(a + i).store_unaligned(out + i);
    for (std::size_t i = 0; i < n; i += kMaxBlock) {
        inverse_normal(out + i, n - i < kMaxBlock ? n - i : kMaxBlock);
    }
}

// An operation whose operands are all uniform runs as the plain loop over kLanes entries, so
// only `copy`, which broadcasts, needs that variant.
template <Op op, unsigned candidate = 0>
OpKernel select_variant(unsigned uniform) {
    constexpr unsigned all = (1U << arity(op)) - 1;
    if constexpr (op == Op::take) {
        return take;
    } else if constexpr (op == Op::ndtri) {
        return ndtri;
    } else if constexpr (has(op, kReadsTable)) {
        return look_up<op>;
    } else if constexpr (candidate < all || (op == Op::copy && candidate == all)) {
        return uniform == candidate ? elementwise<op, candidate>
                                    : select_variant<op, candidate + 1>(uniform);
    } else {
        return nullptr;
    }
}

inline OpKernel select_operation(Op op, unsigned uniform) {
#define OPERATION(name, ...) \
    case Op::name:           \
        return select_variant<Op::name>(uniform);
    switch (op) {
#include "expr/operations.def"
    }
#undef OPERATION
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
