// Importance sampling by a change of drift. Each path takes one of a few drifts at random, and its
// weight is the density of its normals without any over their density under that mixture. Whatever
// the drifts are, every weighted term keeps its mean.
#pragma once

#include <vector>

#include "estimators/record.hpp"
#include "scheme/noise.hpp"
#include "simd/buffer.hpp"

namespace umc {

struct Tilt {
    std::vector<double> ends;    // of the pieces of time on which drifts are constant
    std::vector<double> shares;  // of the paths, for each drift; none if there is no tilt
    std::vector<double> drifts;  // by drift, then piece, then Brownian or dated row
    // Y is weighted as centre + weight (Y - centre), so its usual value adds no variance.
    std::vector<double> centres;
    UMC_FIELDS(ends, shares, drifts, centres)

    [[nodiscard]] bool fits(const NoiseLayout& layout, std::size_t outputs) const;
};

// Applies weights to a row for each centre. A difference is not centred.
void weigh(double* rows, std::size_t stride, const double* weights,
           const std::vector<double>& centres, bool centred, std::size_t n);

// Shifts the normals of another source.
class TiltedNoise final : public Noise {
  public:
    TiltedNoise(const Tilt& tilt, const NoiseLayout& layout, std::size_t stride);

    // Begins n paths. A uniform for each picks its drift.
    void start(Noise& source, const double* uniforms, std::size_t n);
    void next(const Step& step, double* out, std::size_t n) override;
    void finish(std::size_t n);
    [[nodiscard]] const double* weights() { return weights_.data(); }

  private:
    // A stretch of time over which one row's drifts stay the same.
    struct Stretch {
        std::vector<double> drifts;
        double until = 0, elapsed = 0;
    };

    void open(std::size_t row, double start, double end, std::size_t n);
    void close(std::size_t row, std::size_t n);

    const Tilt& tilt_;
    const NoiseLayout& layout_;
    std::size_t stride_, rows_;
    Noise* source_ = nullptr;
    double last_date_ = 0;
    std::vector<std::size_t> picks_;
    std::vector<Stretch> stretches_;
    std::vector<double> offsets_;  // the part of each log density that all paths share
    Buffer path_drifts_, increments_, logs_, weights_;
};

}  // namespace umc
