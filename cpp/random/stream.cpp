#include "random/stream.hpp"

#include <algorithm>
#include <bit>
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

bool accepts(double d, double y, double uniform) {
    if ((1 - uniform) * std::min(1.0, 1 + y) > 0.75 * d * y * y * y * y) return true;
    return y > -1 && std::log(uniform) < 3 * d * log_remainder(y);
}

// A bit for each entry of a block.
class Misses {
  public:
    static_assert(std::endian::native == std::endian::little);
    std::uint8_t* bytes() { return reinterpret_cast<std::uint8_t*>(words_); }

    template <class Visit>
    void for_each(Visit visit) const {
        // Most words are empty, and a test of each would often be mispredicted.
        unsigned used = 0;
        for (unsigned i = 0; i < std::size(words_); ++i) used |= (words_[i] != 0 ? 1U : 0U) << i;
        for (; used != 0; used &= used - 1) {
            const auto i = static_cast<std::size_t>(std::countr_zero(used));
            for (std::uint64_t word = words_[i]; word != 0; word &= word - 1) {
                visit(64 * i + static_cast<std::size_t>(std::countr_zero(word)));
            }
        }
    }

  private:
    std::uint64_t words_[kMaxBlock / 64]{};
};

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
    if (n != kLanes) {
        draw_normals(out, n);
        return;
    }
    if (spare_left_ == 0) draw_normals(spare_, spare_left_ = std::size(spare_));
    std::copy_n(spare_ + (spare_left_ -= kLanes), kLanes, out);
}

void Stream::draw_normals(double* out, std::size_t n) {
    const Ziggurat& ziggurat = Ziggurat::instance();
    Misses misses;
    kernels_.ziggurat(lanes_, ziggurat.widths(), out, n, misses.bytes());
    misses.for_each([&](std::size_t i) {
        if (outside_left_ == 0) {
            for (double& z : outside_) z = ziggurat.outside(scalar_);
            outside_left_ = std::size(outside_);
        }
        out[i] = outside_[--outside_left_];
    });
}

// Marsaglia and Tsang (2000), with the acceptance test rearranged so that nothing cancels.
void Stream::centred_gammas(double shape, double* values, std::size_t n) {
    double x[kMaxBlock], u[kMaxBlock];
    Misses misses;
    std::copy_n(values, n, x);
    uniforms(u, n);
    kernels_.gamma_proposals(shape, x, u, values, n, misses.bytes());
    const double d = shape - 1.0 / 3.0, scale = 1 / (3 * std::sqrt(d));
    misses.for_each([&](std::size_t i) {
        double y = x[i] * scale, uniform = u[i];
        for (bool rejected = shape < kSmallShape; rejected || !accepts(d, y, uniform);
             rejected = false) {
            y = Ziggurat::instance().normal(scalar_) * scale;
            uniform = scalar_.uniform();
        }
        values[i] = d * y * (3 + 3 * y + y * y) - 1.0 / 3.0;
    });
}

// The middle one of the sorted uniforms has a beta distribution, and settles half of them.
std::int64_t Stream::binomial(std::int64_t trials, double chance) {
    const auto gamma = [this](std::int64_t shape) {
        double centred[kLanes];
        normals(centred, kLanes);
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
