// The moves of Metropolis' chains, alone and coupled.
//
// Every proposal is reversible with respect to the fitted mixture or to volume, and is accepted on
// the ratio of the posterior to that measure. The posterior is then exactly invariant. The weight
// of a point is the posterior over the mixture.
#pragma once

#include <memory>

#include "chains/mixture.hpp"
#include "chains/posterior.hpp"

namespace umc::chains {

// The sizes of the Crank-Nicolson steps, as shares of a component's deviation. The least suits a
// funnel's neck or a banana's tip that is fifty times too narrow for the fit.
inline constexpr std::array kStepSizes{0.8, 0.4, 0.15, 0.05, 0.015};
// Those of the random walks, as shares of the design's. They take over where no mixture can fit.
inline constexpr std::array kWalkSizes{1.0, 0.35};
// The kinds of proposal are independence, and then each of those.
inline constexpr Index kKinds = 1 + kStepSizes.size() + kWalkSizes.size();

// All that tuning decides about the chains. It is plain data, so that it can go to other processes.
struct Design {
    Factor walk;               // of a random walk's steps
    std::vector<Student> fit;  // with none, that walk is the only proposal
    // The chances of each kind of proposal. Where the log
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
    Reading reading;  // by the mixture, whose log density counts as 0 if there is none

    [[nodiscard]] double log_weight() const { return point.log_density - reading.log_density; }
};

class Proposal {
  public:
    virtual ~Proposal() = default;

    [[nodiscard]] virtual bool keeps_mixture() const { return true; }  // or else volume
    virtual void draw(const Place& x, Numbers& next_x, Variates& random) = 0;
    // Draws for two chains at once. Each has the law of `draw`, and they are often equal.
    virtual void draw_pair(const Place& x, const Place& y, Numbers& next_x, Numbers& next_y,
                           Variates& random) = 0;
};

class Kernel {
  public:
    explicit Kernel(const Design& design);

    // Returns the kind of proposal that a uniform picks, for a chain that has this log weight.
    [[nodiscard]] Index choose(double log_weight, double uniform) const;
    // Returns the chance of accepting a move of some kind to a point, where the mixture has this
    // log density.
    [[nodiscard]] double acceptance(Index kind, const Place& from, const Point& to,
                                    double of_mixture) const;
    Proposal& operator[](Index kind) { return *proposals_[kind]; }
    // Has the mixture read some points.
    void read(const Batch& points, Index count, Readings& found);

  private:
    [[nodiscard]] double rescue_share(double log_weight) const;

    std::unique_ptr<Mixture> mixture_;
    std::vector<std::unique_ptr<Proposal>> proposals_;
    Numbers usual_{1}, rescue_{1};
    double stuck_;
};

}  // namespace umc::chains
