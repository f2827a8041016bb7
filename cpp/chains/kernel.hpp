// The moves of Metropolis' chains, alone and coupled.
//
// Every proposal is reversible with respect to one reference measure: the fitted mixture, or volume
// if there is none. So all of them are accepted by one rule, on the weight of a point, which is
// the posterior over that reference. The posterior is then exactly invariant.
#pragma once

#include <memory>

#include "chains/mixture.hpp"
#include "chains/posterior.hpp"

namespace umc::chains {

// The sizes of the Crank-Nicolson steps, as shares of a component's deviation. The least suits a
// funnel's neck or a banana's tip that is fifty times too narrow for the fit.
inline constexpr std::array kStepSizes{0.8, 0.4, 0.15, 0.05, 0.015};

// All that tuning decides about the chains. It is plain data, so that it can go to other processes.
struct Design {
    std::optional<Factor> walk;  // of a random walk's steps, which then is the only proposal
    std::vector<Student> fit;
    // The chances of the independence proposal, and then of each of kStepSizes. Where the log
    // weight is above `stuck`, the fit is too thin for fresh draws to be accepted, and `rescue`
    // takes over.
    Numbers usual, rescue;
    double stuck = kInfinity;
    std::vector<Point> starts;  // to draw from, or none for the user's
    UMC_FIELDS(walk, fit, usual, rescue, stuck, starts)
};

// Where a chain is.
struct Place {
    Point point;
    Reading reading;  // by the reference, whose log density is 0 if that is volume

    // Returns the log of the posterior over the reference.
    [[nodiscard]] double log_weight() const { return point.log_density - reading.log_density; }
};

class Proposal {
  public:
    virtual ~Proposal() = default;

    virtual void draw(const Place& x, Numbers& next_x, Variates& random) = 0;
    // Draws for two chains at once. Each has the law of `draw`, and they are equal when they can
    // be.
    virtual void draw_pair(const Place& x, const Place& y, Numbers& next_x, Numbers& next_y,
                           Variates& random) = 0;
};

class Kernel {
  public:
    explicit Kernel(const Design& design);

    // Returns the kind of proposal that a uniform picks, for a chain that has this log weight.
    [[nodiscard]] Index choose(double log_weight, double uniform) const;
    // Returns the chance of accepting a move of some kind from one log weight to another.
    [[nodiscard]] double acceptance(Index kind, double from, double to) const;
    Proposal& operator[](Index kind) { return *proposals_[kind]; }
    // Has the reference read some points.
    void read(const Batch& points, Index count, Readings& found);

  private:
    [[nodiscard]] double rescue_share(double log_weight) const;

    std::unique_ptr<Mixture> reference_;
    std::vector<std::unique_ptr<Proposal>> proposals_;
    Numbers usual_{1}, rescue_{1};
    double stuck_;
};

}  // namespace umc::chains
