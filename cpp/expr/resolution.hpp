// How fine a time grid must be for a few points in each interval to tell all about some curves.
#pragma once

#include "expr/graph.hpp"

namespace umc::expr {

// All of these times are sorted.
struct TimeScan {
    std::vector<double> knots;  // of the grid, from 0 to the maturity
    std::vector<double> times;  // at which the curves are looked at
    std::vector<double> bends;  // at which an interval is best split, with both ends of the grid
    double same_time;           // two times that are closer than this are one
    std::size_t most;           // the search stops short once there are more intervals
};

// Returns the knots with enough added for a polynomial to fit each curve on each interval. The
// curves are functions of the time alone.
std::vector<double> resolved_knots(const Terms& curves, TimeScan scan);

}  // namespace umc::expr
