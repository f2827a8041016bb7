// Philox4x64-10 (Salmon et al. 2011): a keyed bijection that names every stream.
#pragma once

#include <array>
#include <cstdint>

namespace umc {

using Key = std::array<std::uint64_t, 2>;
using Counter = std::array<std::uint64_t, 4>;

// The high word of a product, from half words, since not every compiler has a wider integer.
constexpr std::uint64_t high_product(std::uint64_t a, std::uint64_t b) {
    constexpr std::uint64_t low = 0xFFFFFFFF;
    const std::uint64_t first = (a >> 32) * (b & low) + ((a & low) * (b & low) >> 32);
    const std::uint64_t second = (a & low) * (b >> 32) + (first & low);
    return (a >> 32) * (b >> 32) + (first >> 32) + (second >> 32);
}

inline Counter philox(Key key, Counter x) {
    constexpr std::uint64_t first = 0xD2E7470EE14C6C93ULL, second = 0xCA5A826395121157ULL;
    for (int round = 0; round < 10; ++round) {
        x = {high_product(second, x[2]) ^ x[1] ^ key[0], second * x[2],
             high_product(first, x[0]) ^ x[3] ^ key[1], first * x[0]};
        key[0] += 0x9E3779B97F4A7C15ULL;
        key[1] += 0xBB67AE8584CAA73BULL;
    }
    return x;
}

}  // namespace umc
