// The paths that make up a rare output's mean.
//
// Paths with all their normals scaled up find each way in which it can pay, at any time and through
// any Brownian motion. Markov chains then cool them, each within its own way, towards the density
// |Y - centre| times that of the normals. That is the density with which Y would have no variance.
#pragma once

#include "plan/problem.hpp"
#include "scheme/path_sampler.hpp"

namespace umc::plan {

// A way to pay that has under about 1% of the hot paths may be left with no chain.
inline constexpr Index kChains = 192;

// Returns the outputs (rows) of one central path (column). Linear relations among the outputs then
// hold after weighting too.
Numbers usual_outputs(const Rows& outputs);

// Finds the paths that pay. It throws NonFinite if a path that it tries gives NaN or infinity.
class Search {
  public:
    struct Chain {
        Index output;
        double size;  // |Y - centre| of that output
        double step;  // the share of fresh noise in its next move
        double left;  // the share of its start that it still has
    };

    // Draws paths as they come, for the usual outputs.
    Search(const Problem& problem, const PathScheme& scheme, Level on_level, Key key);

    // Starts chains at the coolest paths that move these outputs. Returns whether there are enough.
    bool start(const std::vector<Index>& rare);
    // Moves the chains until they have forgotten their starts.
    void cool();
    // Makes one Crank-Nicolson move, which suits any dimension (Cotter et al. 2013).
    void move();

    const Level level;
    std::vector<Step> steps;
    Rows plain;  // the outputs of the first paths, with a column for each
    Numbers centres;
    std::vector<Chain> chains;
    Rows normals;  // with a row for each chain, step after step
    double paths = 0;

  private:
    void fill(Rows& rows, double scale);
    Rows outputs(const Rows& given);

    const Problem& problem_;
    const PathScheme& scheme_;
    Stream stream_;
    Cancel never_;
    PathSampler sampler_;
    Rows proposals_;
};

}  // namespace umc::plan
