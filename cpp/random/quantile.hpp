// The normal quantile as a table of polynomials, which is good to a few units in the last place.
//
// Its cells cut each halving of v = min(u, 1 - u) into equal parts, so the leading bits of v name
// the cell. Each has the quantile over v - 1/2, in powers of the distance from its centre.
#pragma once

#include <cstddef>
#include <cstdint>

namespace umc {

// A cell's coefficients fill one line of the cache. With 2^4 cells to a halving, the next term is
// lost in rounding. kQuantileOctaves halvings below 1/2 hold all but one value in 4,096.
inline constexpr std::size_t kQuantileTerms = 8, kQuantileBits = 4, kQuantileOctaves = 12;
inline constexpr int kQuantileShift = 52 - kQuantileBits;
// The bits of 1/2, where the first cell starts, and the one that moves a start to its centre.
inline constexpr std::uint64_t kQuantileHalf = 0x3FE0000000000000;
inline constexpr std::uint64_t kQuantileCentre = std::uint64_t{1} << (kQuantileShift - 1);

// Returns the coefficients of each cell in turn, from 1/2 downwards.
const double* quantile_table();

}  // namespace umc
