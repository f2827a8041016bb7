// Fitting a mixture of Student's t laws to the points that chains have held.
#pragma once

#include "chains/mixture.hpp"
#include "chains/posterior.hpp"

namespace umc::chains {

// Weighted points. Those of the two halves come from different chains, so that what one half shows
// and the other does not is noise.
struct Sample {
    Batch points;
    Numbers log_densities, weights;
    Index first_half = 0;  // the number of its points, which come first
    double draws = 0;      // the independent ones that all are worth

    void add(const Point& point, double weight) {
        points.add(point.at), log_densities.push_back(point.log_density), weights.push_back(weight);
    }
    // Appends a sample as the second half.
    void join(const Sample& second);
};

// A mixture and the sample that it is being fitted to.
class Fit {
  public:
    // `guards` stay as they are. The first `pinned` of the parts change only their shares.
    Fit(std::vector<Student> given, Index pinned, const std::vector<Student>& guards,
        const Sample& sample);

    // Takes a step of EM.
    void improve();
    // Returns up to `most` laws for the points that are served worst, whose log weight is at least
    // `least_excess` above the mean. Each has the shape of the part that was nearest (Raftery and
    // Bao 2010).
    [[nodiscard]] std::vector<Student> candidates(Index most, double least_excess) const;
    // Returns such laws for the sample's outermost points, which lie in different directions.
    [[nodiscard]] std::vector<Student> outposts(Index most) const;
    void add(Student law, bool is_pinned);

    std::vector<Student> parts;
    Index pinned;
    double middle = 0, spread = 0;  // the mean and deviation of the log weight

  private:
    void read();
    [[nodiscard]] std::vector<Student> highest(const Numbers& heights, Index most,
                                               double least) const;

    const std::vector<Student>& guards_;
    const Sample& sample_;
    double share_;  // of the mixture that `parts` have
    Readings readings_;
    Numbers excess_;  // of that log over its mean, at each point
};

// Returns a law with the centre and the factor moved to the sample's mean and covariance.
Student matched(Student law, const Sample& sample);

}  // namespace umc::chains
