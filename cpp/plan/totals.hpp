// What whole rounds have shown so far, and the error bar that follows from it.
#pragma once

#include "plan/plan.hpp"

namespace umc::plan {

struct Totals {
    Index outputs = 0;
    std::int64_t rounds = 0, n = 0;
    double work = 0;
    MomentTable copies = {};  // of Z, in one row
    MomentTable terms = {};   // by level
    // For QMC, a replicate's estimate is split into independent parts whose variances are found
    // apart, which gives many more degrees of freedom than their totals would. Each of the plan's
    // whole levels is such a part, and row 0 is the rest. A multilevel run has a row for each
    // level.
    MomentTable replicates = {};
    std::vector<Numbers> cumulants =
        {};  // the second and third of a stratified sum of Z, by output
    UMC_FIELDS(outputs, rounds, n, work, copies, terms, replicates, cumulants)

    // Takes in one round.
    void add(const Plan& plan, std::int64_t round_copies, double round_work, const Tally& tally);
    // Returns how many draws a term has had.
    [[nodiscard]] double count(Level level) const {
        return terms.rows().contains(level) ? terms.rows().at(level)[0].size() : 0;
    }
    // Returns the number of copies, or for QMC of replicates.
    [[nodiscard]] double draws(const Plan& plan) const { return real(n / plan.points); }
};

// The estimate and the standard error of each output, with the evidence behind them.
struct ErrorBar {
    // `sized_by_error` says that the draws themselves have set their number.
    ErrorBar(const Facts& facts, const Totals& totals, const Plan& plan,
             const std::optional<BlindSpots>& spots, const Target& target, bool sized_by_error);

    Numbers estimate, error;
    Numbers effective;  // how many draws make up the sample variance
    Numbers evidence;   // the same, as far as a lack of them could mean that there is no variance
    Numbers unmet;      // the squared error from a derivative's values that are too rare to meet
    // Whether the error is mostly the bound on rare events, which needs no draws.
    std::vector<bool> bounded;
    double freedom = 0;  // by Welch and Satterthwaite, for the output that has least
};

}  // namespace umc::plan
