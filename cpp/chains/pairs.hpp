// Pairs of Metropolis chains, one of them a lag ahead, that move together until they meet.
//
// The mean of the leader over a window, plus a weighted sum of the pair's differences until they
// meet, is unbiased (Jacob, O'Leary and Atchadé 2020). Both are sums over the points that the
// chains held, so a run hands over each point once, with its whole weight.
#pragma once

#include "chains/kernel.hpp"
#include "chains/meetings.hpp"

namespace umc::chains {

// A move that was proposed to a pair's leader, and the chance that it is accepted.
struct Step {
    Index pair, kind;
    const Place& from;
    const Point& to;
    double chance;
};

struct Visitor {
    // Takes a pair's number, a point that it held, and the point's weight in steps of the window.
    std::function<void(Index, const Point&, double)> held;
    // Takes each step in a leader's lag.
    std::function<void(const Step&)> offered;
};

struct Paired {
    Numbers times;           // the coupled steps until each pair met, or inf if it was given up
    std::vector<Point> led;  // where each leader was at the end of its lag
};

// Runs a pair for each of the leaders' starts, and the followers' beside them.
Paired run_pairs(Posterior& posterior, const Design& design, const Timing& timing,
                 std::vector<Point> leaders, std::vector<Point> followers, Variates& random,
                 const Visitor& visit);

// Returns when n fresh pairs meet.
Meetings meetings_of(Posterior& posterior, const Design& design, const Timing& timing, Index n,
                     Variates& random);

struct Copies {
    Numbers values;        // the outputs of one copy after another
    bool was_cut = false;  // whether a pair was given up, which is a bias
    UMC_FIELDS(values, was_cut)
};

// Returns n copies of the unbiased estimator of the mean of f.
Copies copies_of(Posterior& posterior, const Design& design, const Timing& timing, Index n,
                 Variates& random);

}  // namespace umc::chains
