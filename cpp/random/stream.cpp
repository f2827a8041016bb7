#include "random/stream.hpp"

#include <cmath>

#include "random/ziggurat.hpp"

namespace umc {
namespace {

// log(1 + y) less its first three Taylor terms.
double log_remainder(double y) {
    if (std::abs(y) > 0.01) return std::log1p(y) - y * (1 - y * (0.5 - y / 3));
    double sum = 0;
    for (int k = 12; k >= 4; --k) sum = 1.0 / k - y * sum;
    return -y * y * y * y * sum;
}

}  // namespace

Stream::Stream(Key key, std::uint64_t round, std::uint64_t task, std::uint64_t unit) {
    for (std::size_t lane = 0; lane < kLanes; ++lane) {
        const Counter words = philox(key, {lane, unit, task, round});
        lanes_.a[lane] = words[0];
        lanes_.b[lane] = words[1];
        lanes_.c[lane] = words[2];
    }
    lanes_.counter = 1;
    const Counter words = philox(key, {kLanes, unit, task, round});
    scalar_ = {words[0], words[1], words[2], 1};
}

void Stream::normals(double* out, std::size_t n) {
    const Ziggurat& ziggurat = Ziggurat::instance();
    std::uint32_t misses[kMaxBlock];
    const std::size_t missed = kernels_.ziggurat(lanes_, ziggurat.widths(), out, n, misses);
    for (std::size_t i = 0; i < missed; ++i) out[misses[i]] = ziggurat.outside(scalar_);
}

// Marsaglia and Tsang (2000), with the acceptance test rearranged so that nothing cancels.
void Stream::centred_gammas(double shape, double* out, std::size_t n) {
    double x[kMaxBlock], u[kMaxBlock];
    std::uint32_t misses[kMaxBlock];
    normals(x, n);
    uniforms(u, n);
    const std::size_t missed = kernels_.gamma_squeeze(shape, x, u, out, n, misses);
    const double d = shape - 1.0 / 3.0, scale = 1 / (3 * std::sqrt(d));
    for (std::size_t i = 0; i < missed; ++i) {
        double y = x[misses[i]] * scale, uniform = u[misses[i]];
        while (y <= -1 || std::log(uniform) >= 3 * d * log_remainder(y)) {
            y = Ziggurat::instance().normal(scalar_) * scale;
            uniform = scalar_.uniform();
        }
        out[misses[i]] = d * y * (3 + 3 * y + y * y) - 1.0 / 3.0;
    }
}

// The middle one of the sorted uniforms has a beta distribution, and settles half of them.
std::int64_t Stream::binomial(std::int64_t trials, double chance) {
    const auto gamma = [this](std::int64_t shape) {
        double centred[kLanes];
        centred_gammas(static_cast<double>(shape), centred, kLanes);
        return static_cast<double>(shape) + centred[0];
    };
    std::int64_t count = 0;
    while (trials > 0 && chance > 0 && chance < 1) {
        const std::int64_t rank = 1 + trials / 2;
        const double below = gamma(rank), above = gamma(trials + 1 - rank);
        const double middle = below / (below + above);
        if (middle >= chance) {
            trials = rank - 1;
            chance /= middle;
        } else {
            count += rank;
            trials -= rank;
            chance = (chance - middle) / (1 - middle);
        }
    }
    return chance >= 1 ? count + trials : count;
}

}  // namespace umc
