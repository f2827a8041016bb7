// Climbing to modes of a density from many points at once, with no derivatives.
//
// Each climber runs BFGS in Powell's (1987) form, which keeps axes that are conjugate under the
// curvature. Gradients are central differences along those axes, so they also give the curvature
// along each, and the axis is scaled to match. That makes the method blind to units.
#pragma once

#include "chains/posterior.hpp"

namespace umc::chains {

// A place on a climber's path, with the normal law that its axes describe.
struct Summit {
    Point point;
    Rows axes;
    double log_mass = -kInfinity;  // by Laplace's approximation, less a constant
};

// Returns for each start the place on its path that has the most mass. As in Pathfinder (Zhang and
// others 2022), that keeps it out of a funnel's neck and off the edge of the support. A climber
// stops after `most_steps` steps, or at a point that `is_known`.
std::vector<Summit> climb(Posterior& posterior, const std::vector<Summit>& starts, Index most_steps,
                          const std::function<bool(const Numbers&)>& is_known);

// Fits a summit's axes to the whole matrix of its curvature.
// Each pass stretches them by this factor at most, where the density is flat or a saddle.
void fit_curvature(Posterior& posterior, Summit& summit, int most_passes, double most_stretch);

}  // namespace umc::chains
