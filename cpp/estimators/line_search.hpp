// Finds what sampling a derivative would miss, by following lines of paths out to nine standard
// deviations and closing in on whatever is abrupt along them, as adaptive quadrature does.
//
// It finds two things. A narrow ramp or a far barrier puts a share of a derivative on paths that
// are hardly ever drawn. And a discontinuity that the reading of the graph did not report, such as
// that of u / abs(u), has a share that no path carries. The search sees values alone, so it does
// not matter how either was written.
//
// Among many factors, most lines meet an edge at a slant and far out, so their mean falls well
// short of its share. An edge therefore counts as it does on the line where it is largest.
#pragma once

#include "parallel/threads.hpp"
#include "scheme/path_scheme.hpp"

namespace umc {

// A claim says that an expression, which was differentiated, is discontinuous only where its
// comparisons say. The program of the claims takes a final state, as that of Y does, and has these
// outputs for each.
enum ClaimRow : std::uint8_t {
    kExpression,
    kBranches,  // any number that changes whenever one of those comparisons changes
    kFrozen,    // the expression with all of them held fixed, which must be continuous
    kClaimRows
};

struct LineSearch {
    Level level;
    std::size_t lines;   // at most. The block of the scheme limits them too
    std::size_t splits;  // of each line, as many as memory allows. Each costs four paths
    bool along_sizes;    // as for Lines
};

// The distance of an output from its mean is sorted into octaves.
inline constexpr std::size_t kOctaves = 64;
// For an octave: its lower end, its chance, and its parts of the mean distance and the variance.
enum OctaveRow : std::uint8_t { kLowerEnd, kChance, kDistance, kVariance, kOctaveRows };

struct Findings {
    std::vector<double> octaves;  // by OctaveRow, then octave, then output
    // For each claim, the size of the discontinuities that contradict it times the density of paths
    // there, by the standard deviation.
    std::vector<double> hidden;
};

Findings search_lines(const PathScheme& scheme, const Program& claims, const LineSearch& search,
                      const Threads& threads);

}  // namespace umc
