#include "random/ziggurat.hpp"

#include <cmath>
#include <limits>
#include <numbers>

namespace umc {
namespace {

double density(double x) { return std::exp(-0.5 * x * x); }

double area_beyond(double x) {
    return std::sqrt(std::numbers::pi / 2) * std::erfc(x / std::numbers::sqrt2);
}

// The last point of [low, high] at which `holds` is true; it must be true, then false.
template <class Predicate>
double bisect(double low, double high, Predicate holds) {
    while (true) {
        const double middle = 0.5 * (low + high);
        if (middle <= low || middle >= high) return low;
        (holds(middle) ? low : high) = middle;
    }
}

}  // namespace

const Ziggurat& Ziggurat::instance() {
    // Never destroyed: the run of a daemon thread can still be drawing while the process exits.
    static const Ziggurat* const ziggurat = new Ziggurat;
    return *ziggurat;
}

Ziggurat::Ziggurat() {
    const double layer_area = area_beyond(0) / kZigguratLayers;
    widths_.fill(std::numeric_limits<double>::quiet_NaN());
    for (double floor = 0, right = 10;;) {
        const auto fits = [&](double x) { return x * (density(x) - floor) >= layer_area; };
        // Low rectangles fit at half the last width. Near the mode, try the largest one.
        const double start =
            floor > 0.5
                ? bisect(0, right, [&](double x) { return (1 - x * x) * density(x) > floor; })
                : 0.25 * right;
        if (!fits(start)) break;
        right = bisect(start, right, fits);
        floor = density(right);
        widths_[x_.size()] = 2 * right;
        x_.push_back(right);
        y_.push_back(floor);
    }
    x_.push_back(0);
    y_.push_back(1);

    cumulative_.push_back(area_beyond(x_[0]));
    for (std::size_t i = 1; i < x_.size(); ++i) {
        const double strip = area_beyond(x_[i]) - area_beyond(x_[i - 1]);
        cumulative_.push_back(cumulative_.back() + strip - (x_[i - 1] - x_[i]) * y_[i - 1]);
    }
    const double total = cumulative_.back();
    for (double& entry : cumulative_) entry /= total;
    std::uint16_t region = 0;
    for (std::size_t i = 0; i < guide_.size(); ++i) {
        while (cumulative_[region] * kZigguratLayers < static_cast<double>(i)) ++region;
        guide_[i] = region;
    }
}

// Marsaglia (1964). With 52-bit uniforms it reaches 12 standard deviations.
double Ziggurat::tail(Sfc64& generator) const {
    while (true) {
        const double excess = -std::log(generator.uniform()) / x_[0];
        if (-2 * std::log(generator.uniform()) > excess * excess) return x_[0] + excess;
    }
}

double Ziggurat::sliver(std::size_t index, Sfc64& generator) const {
    const double width = x_[index - 1] - x_[index], height = y_[index] - y_[index - 1];
    // The density's second derivative is at most 1, which bounds its distance from the chord.
    const double bulge = width * width / (8 * height);
    while (true) {
        const double u = generator.uniform(), v = generator.uniform();
        if (u + v > 1 + bulge) continue;
        const double x = x_[index] + u * width;
        if (u + v < 1 - bulge || y_[index - 1] + v * height < density(x)) return x;
    }
}

double Ziggurat::outside(Sfc64& generator) const {
    const double u = generator.uniform();
    std::size_t region = guide_[static_cast<std::size_t>(u * kZigguratLayers)];
    while (cumulative_[region] < u) ++region;
    const double magnitude = region == 0 ? tail(generator) : sliver(region, generator);
    return std::copysign(magnitude, generator.uniform() - 0.5);
}

double Ziggurat::normal(Sfc64& generator) const {
    const double width = widths_[generator.bits() % kZigguratLayers];
    return std::isnan(width) ? outside(generator) : width * (generator.uniform() - 0.5);
}

}  // namespace umc
