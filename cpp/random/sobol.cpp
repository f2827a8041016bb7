#include "random/sobol.hpp"

#include <algorithm>
#include <bit>
#include <stdexcept>

namespace umc {

Sobol::Sobol(std::vector<std::uint32_t> directions) : directions_(std::move(directions)) {
    if (directions_.empty() || directions_.size() % kSobolBits != 0) {
        throw std::invalid_argument("directions must hold 32 numbers for each dimension");
    }
    for (std::size_t dimension = 0; dimension < dimensions(); ++dimension) {
        for (std::size_t i = 0; i < kRun; ++i) first_run_.push_back(point(dimension, i));
    }
}

std::uint32_t Sobol::point(std::size_t dimension, std::uint64_t index) const {
    const std::uint32_t* direction = &directions_[dimension * kSobolBits];
    std::uint32_t x = 0;
    for (std::uint64_t gray = index ^ (index >> 1); gray != 0; gray &= gray - 1) {
        x ^= direction[std::countr_zero(gray)];
    }
    return x;
}

void Sobol::digits(std::size_t dimension, std::uint64_t first, std::uint32_t* out,
                   std::size_t n) const {
    if (dimension >= dimensions() || first >> kSobolBits != 0 || (first + n) >> kSobolBits != 0) {
        throw std::invalid_argument("a point or dimension lies beyond the Sobol' sequence");
    }
    while (n > 0) {
        const std::size_t offset = first % kRun, count = std::min(n, kRun - offset);
        const std::uint32_t shift = point(dimension, first - offset);
        const std::uint32_t* run = &first_run_[dimension * kRun + offset];
        out = std::transform(run, run + count, out, [shift](std::uint32_t x) { return x ^ shift; });
        first += count;
        n -= count;
    }
}

void Scrambling::uniforms(std::size_t dimension, std::uint64_t first, double* out, std::size_t n) {
    alignas(64) std::uint32_t digits[kMaxBlock];
    sobol_->digits(dimension, first, digits, n);
    // The widest vectors hold two groups of lanes.
    std::fill_n(digits + n, n % (2 * kLanes), 0U);
    while (seeds_.size() <= dimension) seeds_.push_back(philox(key_, {seeds_.size(), 0, 0, 0}));
    kernels().scramble(digits, seeds_[dimension].data(), out, n);
}

}  // namespace umc
