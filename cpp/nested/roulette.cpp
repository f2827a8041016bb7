#include "nested/roulette.hpp"

#include <numeric>

#include "simd/buffer.hpp"

namespace umc::nested {
namespace {

using namespace plan;

// A mean is clear of a threshold that is this many standard errors away. One in 160 is misjudged.
constexpr double kClearErrors = 2.5;
// Each time that it has been clear before, it must be this many more. A mean that really is clear
// gains them anyway, and one that was misjudged would otherwise often be again, and get a huge
// weight.
constexpr double kMoreErrors = 0.75;
// The chance of going on where g is flat, and where it is sloped. Under a half, the work of all
// later levels has a finite sum. Above it, so has the variance that the weights add on a slope.
constexpr double kGoesOnIfFlat = 0.35, kGoesOnIfSloped = 0.7;
constexpr double kRoundingOfG = 1e-12;    // of its values, in a difference that should be zero
constexpr double kLeastVariance = 1e-15;  // of the mean square, under which it is lost in rounding
// A few skewed samples, such as an option's payoffs, often show no spread at all. So a draw's own
// variance is raised as if by this many samples that have the usual one.
constexpr double kPooledSamples = 4;
// Savings are measured until kFewestMeasured draws are left, and extrapolated from there to
// kDeepestLevel.
constexpr Index kFewestMeasured = 16;
constexpr Level kDeepestLevel = 63;

// The draws that are still going, with the moments of their samples so far.
class Walk {
  public:
    Walk(Draws draws, Level level, Stream stream)
        : draws_(std::move(draws)),
          stream_(stream),
          size_(std::int64_t{1} << level),
          moments_(draws_.moments(size_)),
          watched_(watched(moments_)) {}

    [[nodiscard]] Index count() const { return moments_.count; }
    [[nodiscard]] double size() const { return real(size_); }
    double g(Index output, Index draw) { return watched_(output, draw); }

    // Takes the usual variances from its own draws, and returns them.
    Numbers pool_variances() {
        return draws_.variances = each(moments_.rows / 2, [&](Index k) {
                   return sum_of(count(), [&](Index i) { return variance(k, i); }) / real(count());
               });
    }

    // Returns each draw's chance of going on, by the shape of g where its mean may yet move.
    Numbers chances() {
        const Index width = moments_.rows / 2, n = count();
        // Where there are several means, a threshold is usually in the difference of two.
        const double reach = std::sqrt(real(std::min<Index>(width, 2)) / (size() - 1));
        Numbers found(n, kGoesOnIfFlat);
        for (Index k = 0; k < width; ++k) {
            Matrix above = moments_, below = moments_;
            for (Index i = 0; i < n; ++i) {
                const double pooled = kPooledSamples * draws_.variances.at(k) / size();
                const double move = reach * (kClearErrors + kMoreErrors * thinnings_[i]) *
                                    std::sqrt(variance(k, i) + pooled);
                above(k, i) += move, below(k, i) -= move;
            }
            Matrix up = watched(above), down = watched(below);
            for (Index row = 0; row < up.rows; ++row) {
                for (Index i = 0; i < n; ++i) {
                    const double rise = up(row, i) - watched_(row, i),
                                 fall = watched_(row, i) - down(row, i);
                    if (rise == 0 && fall == 0) continue;
                    const double rounding =
                        kRoundingOfG * (std::abs(up(row, i)) + std::abs(down(row, i)));
                    const bool is_linear = row < draws_.outputs && std::isfinite(rounding) &&
                                           std::abs(rise - fall) <= rounding;
                    found[i] = std::max(found[i], is_linear ? kGoesOnIfSloped : 1);
                }
            }
        }
        return found;
    }

    // Returns the draws that go on, by these chances.
    std::vector<Index> survivors(const Numbers& chances) {
        std::vector<Index> kept;
        alignas(64) double uniforms[kMaxBlock];
        for (Index i = 0; i < count(); ++i) {
            if (i % kMaxBlock == 0)
                stream_.uniforms(uniforms, padded(std::min(kMaxBlock, count() - i)));
            if (uniforms[i % kMaxBlock] < chances[i]) kept.push_back(i);
            thinnings_[i] += chances[i] < 1;
        }
        return kept;
    }

    void keep(const std::vector<Index>& kept) {
        if (kept.size() == count()) return;
        draws_.keep(kept);
        thinnings_ = each(kept.size(), [&](Index i) { return thinnings_[kept[i]]; });
        moments_ = columns_of(moments_.view(), kept), watched_ = columns_of(watched_.view(), kept);
        if (draws_.outer) draws_.outer = columns_of(draws_.outer->view(), kept);
    }

    // Doubles the samples. Returns the antithetic difference if it is wanted.
    Matrix deepen(bool with_difference) {
        const Matrix other = draws_.moments(std::exchange(size_, 2 * size_));
        for (Index i = 0; i < other.values.size(); ++i)
            moments_.values[i] = (moments_.values[i] + other.values[i]) / 2;
        Matrix difference = std::exchange(watched_, watched(moments_));
        if (!with_difference) return difference;
        const Matrix of_other = watched(other);
        for (Index i = 0; i < draws_.outputs * count(); ++i)
            difference.values[i] =
                watched_.values[i] - (difference.values[i] + of_other.values[i]) / 2;
        return difference;
    }

  private:
    double variance(Index k, Index draw) {
        const double squares = moments_(moments_.rows / 2 + k, draw);
        return std::max(squares - square(moments_(k, draw)), kLeastVariance * squares);
    }

    // Returns g's outputs, and any branches, at the means among these moments.
    Matrix watched(const Matrix& moments) {
        MatrixView means = moments.view();
        means.rows /= 2;
        if (draws_.traced == nullptr) return draws_.g(means);
        Matrix inputs = draws_.outer.value();
        inputs.values.insert(inputs.values.end(), means.data,
                             means.data + means.rows * means.count);
        inputs.rows += means.rows;
        return evaluate(*draws_.traced, inputs.view());
    }

    Draws draws_;
    Stream stream_;
    std::int64_t size_;
    Matrix moments_, watched_;
    Numbers thinnings_ = Numbers(count());  // how often each draw has been clear
};

}  // namespace

// A value is g at the first mean, plus each later change in g times the weight that the draw then
// had. That is kept as a settled part, plus the present weight times g at the present mean.
Matrix draw_levels(Draws draws, Level first, Level last, Stream stream) {
    const Index n = draws.count, outputs = draws.outputs,
                levels = static_cast<Index>(last - first + 1);
    Matrix found((2 * levels - 1) * outputs, n), settled(outputs, n);
    Numbers weights(n, 1);
    std::vector<Index> alive(n);
    std::iota(alive.begin(), alive.end(), 0);
    const auto for_all_alive = [&](const auto& act) {
        for (Index k = 0; k < outputs; ++k) {
            for (Index i = 0; i < alive.size(); ++i) act(k, i, alive[i]);
        }
    };
    Level level = std::min(first, kFirstLevel);
    for (Walk walk(std::move(draws), level, stream); level <= last; ++level) {
        const Index row = static_cast<Index>(std::max<Level>(level - first, 0)) * outputs;
        if (level >= first) {
            std::ranges::copy(settled.values, &found(row, 0));
            for_all_alive([&](Index k, Index i, Index own) {
                found(row + k, own) += weights[own] * walk.g(k, i);
            });
        }
        if (level >= kFirstLevel && level < last && !alive.empty()) {
            const Numbers chances = walk.chances(),
                          before = each(alive.size(), [&](Index i) { return weights[alive[i]]; });
            const std::vector<Index> kept = walk.survivors(chances);
            for (const Index own : alive) weights[own] = 0;
            for (const Index i : kept) weights[alive[i]] = before[i] / chances[i];
            for_all_alive([&](Index k, Index i, Index own) {
                if (chances[i] < 1) settled(k, own) += (before[i] - weights[own]) * walk.g(k, i);
            });
            std::erase_if(alive, [&](Index own) { return weights[own] == 0; });
            walk.keep(kept);
        }
        if (level == last || alive.empty()) continue;
        Matrix difference = walk.deepen(level >= first);
        if (level < first) continue;
        for_all_alive([&](Index k, Index i, Index own) {
            found(levels * outputs + row + k, own) = weights[own] * difference(k, i);
        });
    }
    return found;
}

Savings measure_savings(Draws draws, double samples, Stream stream) {
    Walk walk(std::move(draws), kFirstLevel, stream);
    Savings found{each(kFirstLevel + 1, [](Index level) { return std::exp2(real(level)); }),
                  walk.pool_variances(), walk.size() * real(walk.count())};
    // The shares of all draws that go on from a level, by their chance of doing so.
    double near = 1, sloped = 0, flat = 0;
    const auto add_level = [&] {
        found.samples.push_back(found.samples.back() +
                                std::exp2(real(found.samples.size() - 1)) * (near + sloped + flat));
    };
    while (true) {
        const Numbers chances = walk.chances();
        const double each_draw = (near + sloped + flat) / real(chances.size());
        const auto share = [&](double chance) {
            return each_draw * chance * real(std::ranges::count(chances, chance));
        };
        if (walk.size() == std::exp2(kFirstLevel) && std::ranges::min(chances) == 1)
            return {{}, {}, found.work};
        near = std::max(share(1), each_draw / 2), sloped = share(kGoesOnIfSloped),
        flat = share(kGoesOnIfFlat);
        add_level();
        std::vector<Index> kept = walk.survivors(chances);
        kept.resize(std::min(kept.size(), static_cast<Index>(samples / walk.size())));
        if (kept.size() < kFewestMeasured) break;
        found.work += walk.size() * real(kept.size());
        walk.keep(kept), walk.deepen(false);
    }
    // The band about a threshold narrows as the standard error does, and half of those that leave
    // it are taken to be on a slope if any were.
    for (const double on_slope = sloped > 0 ? 0.5 : 0; found.samples.size() <= kDeepestLevel;) {
        const double leaving = near - near / std::sqrt(2.0);
        near -= leaving;
        sloped = kGoesOnIfSloped * (sloped + on_slope * leaving),
        flat = kGoesOnIfFlat * (flat + (1 - on_slope) * leaving);
        add_level();
    }
    return found;
}

Matrix power_sums(const double* samples, Index draws, Index size, Index width) {
    Matrix sums(2 * width, draws);
    for (Index i = 0; i < sums.count; ++i, samples += size * width) {
        for (Index k = 0; k < width; ++k) {
            double total = 0, squares = 0;
            for (Index j = 0; j < size; ++j)
                total += samples[j * width + k], squares += square(samples[j * width + k]);
            sums(k, i) = total, sums(width + k, i) = squares;
        }
    }
    return sums;
}

}  // namespace umc::nested
