// The loops that are compiled once for each instruction set, behind one table of pointers.
// Everything else in the core is baseline code, so wide instructions cannot leak into it.
#pragma once

#include <cstddef>
#include <cstdint>

#include "program/op.hpp"

namespace umc {

// Paths come in groups of this many on every instruction set, which makes the random numbers
// of a path independent of the register width.
inline constexpr std::size_t kLanes = 8;
inline constexpr std::size_t kMaxBlock = 1024;
inline constexpr unsigned kZigguratBits = 11;
inline constexpr std::size_t kZigguratLayers = std::size_t{1} << kZigguratBits;

// Below this shape, a gamma variate's proposal is tested in full by the vector loop. Above it that
// test would cancel, and few proposals need it.
inline constexpr double kSmallShape = 8;

// Eight SFC64 generators that share their counter.
struct GeneratorLanes {
    std::uint64_t a[kLanes], b[kLanes], c[kLanes];
    std::uint64_t counter;
};

using OpKernel = void (*)(double* out, const double* a, const double* b, const double* c,
                          const double* d, std::size_t n);

// `n` is a multiple of kLanes, and at most kMaxBlock, unless it is called `count`.
struct Kernels {
    const char* name;
    void (*bits)(GeneratorLanes&, std::uint64_t* out, std::size_t n);
    void (*uniforms)(GeneratorLanes&, double* out, std::size_t n);
    // These two set a bit of `misses`, which starts clear, for each entry left to the slow path.
    void (*ziggurat)(GeneratorLanes&, const double* widths, double* out, std::size_t n,
                     std::uint8_t* misses);
    void (*gamma_proposals)(double shape, const double* normals, const double* uniforms,
                            double* out, std::size_t n, std::uint8_t* misses);
    // `digits` is kMaxBlock long, has the first digit in the lowest bit, and is overwritten.
    void (*scramble)(std::uint32_t* digits, const std::uint64_t* two_seeds, double* out,
                     std::size_t n);
    void (*inverse_normal)(double* values, std::size_t n);
    // Bit i of `uniform` says that operand i is the same for all paths and kLanes long.
    OpKernel (*operation)(Op, unsigned uniform);
    // out = a x + b y
    void (*combine)(double* out, double a, const double* x, double b, const double* y,
                    std::size_t count);
    // part = spread part + share rest, which is then taken from rest.
    void (*split)(double* part, double spread, double share, double* rest, std::size_t n);
    // Sums of the first four powers of x - shift.
    void (*power_sums)(const double* x, std::size_t count, double shift, double* sums);
    // Adds the sum of the products of rows i and j to entry (i, j) of a square matrix, for j <= i.
    void (*add_products)(const double* rows, std::size_t stride, std::size_t size, std::size_t n,
                         double* sums);
    // Solves L z = x - centre for points x that have `size` rows, and sets their squared lengths.
    // Row i of `packed` has centre_i, 1 / L_ii, and -L_ij / L_ii for each j < i.
    void (*whiten)(const double* packed, std::size_t size, const double* points, double* out,
                   std::size_t stride, std::size_t n, double* squares);
    bool (*all_finite)(const double* x, std::size_t count);
};

// The best table for this processor, or the one that UNBIASEDMC_SIMD names.
const Kernels& kernels();

}  // namespace umc
