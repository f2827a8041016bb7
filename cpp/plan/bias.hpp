// A bound on the bias of stopping at a level, from the means of the differences.
//
// Those means are taken to fall as C 2^(-alpha x), x being the level's place on the cost law's
// axis. The bound is the largest sum of later ones over all the (C, alpha) that the draws leave
// plausible.
//
// Where the means show that the bias starts with a term of some order p, a run may extrapolate
// (Richardson): it counts its last difference 1 / (1 - 2^-p) times, which removes that term. The
// same fit is then made to the changes of the extrapolated value from level to level. Those hold
// whatever departs from the expansion, so a slower term widens the bound.
#pragma once

#include "plan/model.hpp"

namespace umc::plan {

// Returns how many times the last difference counts. An order of 0 stands for no extrapolation.
inline double last_weight(double order) { return order > 0 ? 1 / (1 - std::exp2(-order)) : 1; }

// What is known of the differences' means, apart from the run itself.
struct Truncation {
    MomentTable steps;
    PerOutput swings;  // how far each output moves in its large swings
    bool geometric = true;
    double likely = 0;                // the least alpha that needs no evidence
    double fastest = 0;               // the most that it is credited with
    bool can_deepen = true;           // whether a deeper level could be afforded
    PerOutput orders = {};            // of the term that is extrapolated away
    std::optional<Level> first = {};  // on which the means can follow a law
    UMC_FIELDS(steps, swings, geometric, likely, fastest, can_deepen, orders, first)

    static Truncation of(const LevelModel& model, const Pilot& pilot);
    // Lowers the likely alpha, if the variances of the differences fall at this rate at most.
    void limit_likely_rate(double variance_rate);
    // Returns the same with more draws of some terms.
    [[nodiscard]] Truncation including(const MomentTable& terms) const;
    // Returns one output's bound for each last level. It is infinite if the means may have no sum.
    [[nodiscard]] Numbers bounds(Index output, const std::vector<Level>& lasts) const;
};

// The means of one output's differences, with their places on the axis and their standard errors.
struct Steps {
    Numbers x, mean, error;

    static Steps of(const Truncation& known, Index output);
    // Returns means of zero that have these errors, on the levels from `first` on.
    static Steps unseen(Level first, Numbers errors);
};

// The laws that some means leave plausible, for a run that extrapolates with some order or not.
class BiasFit {
  public:
    BiasFit(const Truncation& known, Steps steps, double order);

    // Returns the bound for this last level, with each law's height raised by `offset` standard
    // errors.
    [[nodiscard]] double bound(Level last, double offset = 0) const;
    // Returns the part of it that more draws are unlikely to remove.
    [[nodiscard]] double evident(Level last) const;

  private:
    // One alpha, with the |C| that fits it best.
    struct Law {
        double rate, height, error;
        double doubt;  // in squared standard errors, beside the best of all
    };

    void extrapolate();
    [[nodiscard]] Numbers weights() const;
    void fit(double likely, double fastest);
    [[nodiscard]] double tail(double rate, double height, Level last) const;
    [[nodiscard]] double envelope(Level last) const;

    bool geometric_;
    double order_, fastest_;
    Steps changes_;  // in units of the largest, and from the place of the first
    double unit_ = 0, start_ = 0;
    std::vector<Law> laws_;
};

}  // namespace umc::plan
