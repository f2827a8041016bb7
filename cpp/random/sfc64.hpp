#pragma once

#include <bit>
#include <cstdint>

namespace umc {

// One SFC64 generator, for the rare slow paths of the vector samplers.
struct Sfc64 {
    std::uint64_t a, b, c, counter;

    std::uint64_t bits() {
        const std::uint64_t result = a + b + counter++;
        a = b ^ (b >> 11);
        b = c + (c << 3);
        c = std::rotl(c, 24) + result;
        return result;
    }

    // Returns a uniform in the open interval (0, 1).
    double uniform() {
        return (static_cast<double>(static_cast<std::int64_t>(bits() >> 12)) + 0.5) * 0x1p-52;
    }
};

}  // namespace umc
