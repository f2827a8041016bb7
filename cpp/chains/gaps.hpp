// The search for gaps in a mixture: places where the posterior has mass that it hardly proposes.
//
// Chains enter such a place too seldom to show it, and stay too long if they do. The tips of a
// banana and the neck of a funnel are such. A climb on the posterior over a power of the mixture
// goes straight there, and its curvature gives the shape of a new component (Hoogerheide, Kaashoek
// and van Dijk 2007).
#pragma once

#include "chains/mixture.hpp"

namespace umc::chains {

// Returns a law for each separate gap that is found from these laws' centres. Its share is the mass
// that the posterior has there. `middle` is the usual log weight, which stands for the log of the
// posterior's whole mass.
std::vector<Student> gaps_near(const std::vector<Student>& laws, Posterior& posterior,
                               Mixture& mixture, double middle);

}  // namespace umc::chains
