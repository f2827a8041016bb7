// Philox4x64-10 (Salmon et al. 2011): a keyed bijection that names every stream.
#pragma once

#include <array>
#include <cstdint>

namespace umc {

using Key = std::array<std::uint64_t, 2>;
using Counter = std::array<std::uint64_t, 4>;

inline Counter philox(Key key, Counter x) {
    __extension__ using Wide = unsigned __int128;
    for (int round = 0; round < 10; ++round) {
        const Wide first = Wide{0xD2E7470EE14C6C93ULL} * x[0];
        const Wide second = Wide{0xCA5A826395121157ULL} * x[2];
        x = {static_cast<std::uint64_t>(second >> 64) ^ x[1] ^ key[0],
             static_cast<std::uint64_t>(second),
             static_cast<std::uint64_t>(first >> 64) ^ x[3] ^ key[1],
             static_cast<std::uint64_t>(first)};
        key[0] += 0x9E3779B97F4A7C15ULL;
        key[1] += 0xBB67AE8584CAA73BULL;
    }
    return x;
}

}  // namespace umc
