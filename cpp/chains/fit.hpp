// Fitting a mixture of Student's t laws to the points that chains have held.
#pragma once

#include "chains/mixture.hpp"
#include "chains/posterior.hpp"

namespace umc::chains {

struct Sample {
    Batch points;
    Numbers log_densities, weights;
    double worth = 1;  // of each point, as a share of an independent one

    void add(const Point& point, double weight) {
        points.add(point.at), log_densities.push_back(point.log_density), weights.push_back(weight);
    }
};

// A mixture and the sample that it is being fitted to.
class Fit {
  public:
    // `guards` stay as they are. The first `pinned` of the parts change only their shares.
    Fit(std::vector<Student> given, Index pinned, const std::vector<Student>& guards,
        const Sample& sample);

    // Takes a step of EM.
    void improve();
    // Returns up to so many laws for the points that are served worst, whose log weight is at least
    // so far above the mean. Each has the shape of the part that was nearest (Raftery and Bao
    // 2010).
    [[nodiscard]] std::vector<Student> candidates(Index most, double least_excess) const;
    void add(Student law, bool is_pinned);

    std::vector<Student> parts;
    Index pinned;
    double middle = 0;  // the mean log of the posterior over the mixture

  private:
    void read();

    const std::vector<Student>& guards_;
    const Sample& sample_;
    double share_;  // of the mixture that `parts` have
    Readings readings_;
    Numbers excess_;  // of that log over its mean, at each point
};

// Returns a law with the centre and the factor moved to the sample's mean and covariance.
Student matched(Student law, const Sample& sample);

}  // namespace umc::chains
