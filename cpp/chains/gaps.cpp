#include "chains/gaps.hpp"

#include <numbers>

#include "chains/climb.hpp"

namespace umc::chains {
namespace {

// With this power, the climb is on the root of what each place adds to the variance of the weights.
constexpr double kPower = 0.5;
// The climb starts near its end and need not be exact, so it gets this many steps.
constexpr Index kGapSteps = 12;
// A start that is this many nats down is outside the support, whatever number stands for that.
constexpr double kOutside = 1e6;
// A log weight this far above the usual one holds a chain for long.
constexpr double kLeastExcess = 2;
// The top of a gap is often a saddle, so its curvature may stretch the axes by this factor only.
constexpr double kGapStretch = 3;

}  // namespace

std::vector<Student> gaps_near(const std::vector<Student>& laws, Posterior& posterior,
                               Mixture& mixture, double middle) {
    Readings readings;
    Posterior tilted = posterior;
    tilted.log_density = [&](const Batch& points) {
        Numbers heights = posterior.heights(points);
        mixture.read(points, readings);
        add_to(heights, -kPower, readings.log_densities);
        return heights;
    };
    std::vector<Summit> summits;
    Batch centres;
    for (const Student& law : laws) centres.add(law.centre);
    const Numbers heights = tilted.heights(centres);
    for (Index i = 0; i < laws.size(); ++i) {
        if (heights[i] > middle - kOutside)
            summits.push_back({{laws[i].centre, heights[i]}, laws[i].factor.columns});
    }
    summits = climb(tilted, summits, kGapSteps, [](const Numbers&) { return false; });
    std::ranges::sort(summits, std::greater{}, &Summit::log_mass);

    std::vector<Student> gaps;
    Numbers whitened;
    const double dimension = real(posterior.dimension);
    for (Summit& own : summits) {
        const Numbers& at = own.point.at;
        mixture.read({at}, readings);
        const double proposed = readings.log_densities[0];
        const double log_density = own.point.log_density + kPower * proposed;
        const double excess = log_density - proposed - middle;
        const bool is_filled = std::ranges::any_of(gaps, [&](const Student& gap) {
            return gap.factor.whiten(at, gap.centre, whitened) < dimension;
        });
        if (excess < kLeastExcess || is_filled) continue;
        fit_curvature(tilted, own, 1, kGapStretch);
        const Factor factor = Factor::of_columns(own.axes);
        const double volume =
            factor.log_determinant() + dimension / 2 * std::log(2 * std::numbers::pi);
        gaps.push_back({std::exp(log_density + volume - middle), laws[0].freedom, at, factor});
    }
    return gaps;
}

}  // namespace umc::chains
