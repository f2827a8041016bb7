// An exercise policy by regression (Longstaff and Schwartz 2001).
//
// Going back from the last date, the gain from holding on is regressed on functions of the state,
// among the paths on which exercise pays. The policy exercises where that fit is not positive.
//
// Most of the noise of the cash flows is first taken out by a hedge (Potters, Bouchaud and Sestovic
// 2001): multiples of some martingales, which are regressed on the state too. Its mean is zero
// however poor it is.
#pragma once

#include "stopping/regression.hpp"

namespace umc::stopping {

// The outputs of the stages are a state, any factor along the path such as a discount, and then the
// martingales. Those must be uncorrelated, and their increments independent of the state.
struct Training {
    Regressors for_gain, for_hedge;
    bool has_factor = false;
    std::size_t martingales = 0, paths = 0;
    UMC_FIELDS(for_gain, for_hedge, has_factor, martingales, paths)
};

// The fits have a row for each date but the last. Both are in money of that date.
struct Policy {
    Fits gain, hedge;
    double value = 0;   // on the paths that it was fitted to
    double paying = 0;  // the largest share of them on which exercise pays, on one date
    UMC_FIELDS(gain, hedge, value, paying)
};

Policy fit_policy(const Stages& stages, const Training& training, Key key, const Threads& threads);

}  // namespace umc::stopping
