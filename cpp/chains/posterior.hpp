// The user's functions, as chains see them. Each is called on many points at once.
#pragma once

#include <functional>

#include "chains/variates.hpp"

namespace umc::chains {

struct Point {
    Numbers at;
    double log_density = 0;
    UMC_FIELDS(at, log_density)
};

// Points that a function is about to be called on, one after another in one array.
struct Batch {
    Numbers values;

    void add(const Numbers& point) { values.insert(values.end(), point.begin(), point.end()); }
};

struct Posterior {
    Index dimension = 0;
    // The log density is -inf outside the support. It is NaN where it could not be computed.
    std::function<Numbers(const Batch&)> log_density;
    std::function<Numbers(const Batch&)> f;  // gives the outputs of one point after another
    std::function<Numbers(Index, Key)> start;
    // These throw the error for a start outside the support, and for a NaN that a chain can reach.
    std::function<void(const Point&)> refuse_start, refuse_undefined;
    double work = 0;  // the evaluations of the density so far

    // Returns the log density of each point, with NaN in place of +inf.
    Numbers logs(const Batch& points);
    // Returns the log densities with -inf in place of NaN, for a search, which need not be exact.
    Numbers heights(const Batch& points);
    std::vector<Point> starts(Index n, Variates& random);
    // Throws unless the density vanishes on the way from each point to the undefined one beside it.
    void require_out_of_reach(std::vector<std::pair<Point, Numbers>> segments);
};

// Throws if a chain or a search has got so far out that the density cannot be a proper one.
void require_bounded(const Numbers& point);

}  // namespace umc::chains
