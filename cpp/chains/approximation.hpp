// The mixture that chains propose from, as it grows from the modes to cover a posterior.
#pragma once

#include "chains/fit.hpp"
#include "chains/modes.hpp"

namespace umc::chains {

class Approximation {
  public:
    // Starts with Laplace's approximation at each of the first kMostModes modes.
    explicit Approximation(const std::vector<Mode>& modes);

    // Fits it to a sample, and fills any gaps that hold a good part of `harmless_mass`. Returns the
    // log weight above which a chain counts as stuck.
    double refit(const Sample& sample, Posterior& posterior, double harmless_mass);
    [[nodiscard]] std::vector<Student> whole() const { return joined(parts_, guards_); }
    // Returns the factor of the whole posterior's covariance.
    [[nodiscard]] const Factor& factor() const { return guards_[0].factor; }

  private:
    void fill_gaps(Fit& fit, Posterior& posterior, double least_mass, Index most) const;

    std::vector<Student> parts_, guards_;
    Index pinned_ = 0;  // the first parts, which fill gaps. A fit would pull them into the bulk
};

}  // namespace umc::chains
