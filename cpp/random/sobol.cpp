#include "random/sobol.hpp"

#include <bit>
#include <stdexcept>

namespace umc {

Sobol::Sobol(std::vector<std::uint32_t> directions) : directions_(std::move(directions)) {
    if (directions_.empty() || directions_.size() % kSobolBits != 0) {
        throw std::invalid_argument("directions must hold 32 numbers for each dimension");
    }
}

void Sobol::digits(std::size_t dimension, std::uint64_t first, std::uint32_t* out,
                   std::size_t n) const {
    if (dimension >= dimensions() || first >> kSobolBits != 0 || (first + n) >> kSobolBits != 0) {
        throw std::invalid_argument("a point or dimension lies beyond the Sobol' sequence");
    }
    const std::uint32_t* direction = &directions_[dimension * kSobolBits];
    std::uint32_t x = 0;
    for (std::uint64_t gray = first ^ (first >> 1); gray != 0; gray &= gray - 1) {
        x ^= direction[std::countr_zero(gray)];
    }
    for (std::size_t i = 0; i < n; ++i) {
        out[i] = x;
        x ^= direction[std::countr_zero(first + i + 1)];
    }
}

void ScrambledPoints::uniforms(std::size_t dimension, Stream& stream, double* out,
                               std::size_t n) const {
    std::uint32_t digits[kMaxBlock];
    std::uint64_t low_bits[kMaxBlock];
    sobol->digits(dimension, first, digits, n);
    stream.bits(low_bits, n);
    kernels().scramble(digits, philox(scrambling, {dimension, 0, 0, 0})[0], low_bits, out, n);
}

}  // namespace umc
