#include "chains/fit.hpp"

namespace umc::chains {
namespace {

// An independence proposal suffers far more where it is too thin than where it is too thick. So
// points are weighted by this power of the posterior over the mixture. That minimises a Rényi
// divergence, and the iteration is stable for any power under 1. The ratio is cut at the second
// figure, in nats from its mean, so that no single point takes over.
constexpr double kCovering = 0.5, kWidestRatio = 3;
// This share of the mixture is spread evenly over its components. One in a far tail then gets
// proposals enough to be fitted, and to find what lies beyond it.
constexpr double kEvenShare = 0.15;
// A component with less of the mass is not moved, and a point with less of a component's is
// ignored.
constexpr double kLeastMass = 1e-8;
// One step shrinks no variance below this share, so that equal points leave a component a volume.
constexpr double kLeastVariance = 1e-4;

// Returns the weighted sums of the products of (z, 1), for the points z in a law's own coordinates.
// They are the lower triangle of a square matrix.
Numbers products_of(const Batch& points, const Numbers& weights, const Student& law) {
    const Index size = law.centre.size() + 1;
    Numbers products(size * size);
    Block block(size - 1);
    for (Index first = 0; first < weights.size(); first += Block::kSize) {
        block.load(points, first);
        block.whiten(law, nullptr);
        double* roots = block.whitened(size - 1);
        const Index n = padded(block.count);
        for (Index i = 0; i < n; ++i)
            roots[i] = i < block.count ? std::sqrt(weights[first + i]) : 0;
        for (Index row = 0; row + 1 < size; ++row) {
            double* own = block.whitened(row);
            for (Index i = 0; i < n; ++i) own[i] *= roots[i];
        }
        kernels().add_products(block.whitened(0), Block::kSize, size, n, products.data());
    }
    return products;
}

// Moves a law to the mean and covariance that these weights give a sample. Each move is shrunk by
// the share of it that noise would explain (Ledoit and Wolf 2004), so a good law survives few
// points.
void move_to(Student& law, const Sample& sample, const Numbers& weights) {
    const Index n = law.centre.size();
    const Numbers products = products_of(sample.points, weights, law);
    const auto moment = [&](Index i, Index j) {
        return products[i * (n + 1) + j] / products.back();
    };
    const Numbers mean = each(n, [&](Index j) { return moment(n, j); });
    Rows change(n, Numbers(n));
    double departure = 0;
    for (Index j = 0; j < n; ++j) {
        for (Index i = j; i < n; ++i) {
            change[j][i] = moment(i, j) - mean[i] * mean[j] - (i == j);
            departure += (i == j ? 1 : 2) * square(change[j][i]);
        }
    }
    const double points = sample.worth * ratio(square(sum(weights)), dot(weights, weights)) + 1;
    const auto signal = [&](double noise, double seen) {
        return std::clamp(1 - ratio(noise / points, seen, 1), 0.0, 1 - kLeastVariance);
    };
    const double kept = signal(real(n * (n + 1)), departure);
    for (Index j = 0; j < n; ++j) {
        for (double& entry : change[j]) entry *= kept;
        change[j][j] += 1;
    }
    const std::optional<Factor> factor = Factor::cholesky(change, 0);
    if (!factor) return;
    law.factor.add_product(law.centre, signal(real(n), dot(mean, mean)), mean);
    law.factor = law.factor.times(*factor);
}

}  // namespace

Fit::Fit(std::vector<Student> given, Index pinned_parts, const std::vector<Student>& guards,
         const Sample& sample)
    : parts(std::move(given)),
      pinned(pinned_parts),
      guards_(guards),
      sample_(sample),
      share_(1 - sum_of(guards.size(), [&](Index k) { return guards[k].share; })) {
    read();
}

void Fit::read() {
    Mixture(joined(parts, guards_)).read(sample_.points, readings_);
    excess_ = sample_.log_densities;
    add_to(excess_, -1, readings_.log_densities);
    middle = dot(sample_.weights, excess_) / sum(sample_.weights);
    for (double& own : excess_) own -= middle;
}

std::vector<Student> Fit::candidates(Index most, double least_excess) const {
    std::vector<Student> found;
    Numbers excess = excess_;
    for (Readings alone; found.size() < most;) {
        const auto worst = static_cast<Index>(std::ranges::max_element(excess) - excess.begin());
        if (excess[worst] < least_excess) break;
        const Numbers chances =
            each(parts.size(), [&](Index k) { return readings_.chances[k][worst]; });
        Student& law =
            found.emplace_back(parts.begin()[std::ranges::max_element(chances) - chances.begin()]);
        std::copy_n(&sample_.points.values[worst * law.centre.size()], law.centre.size(),
                    law.centre.begin());
        Mixture({law}).read(sample_.points, alone);
        const double log_share = std::log(kEvenShare / real(parts.size()));
        for (Index i = 0; i < excess.size(); ++i)
            excess[i] = std::min(
                excess[i], sample_.log_densities[i] - alone.log_densities[i] - log_share - middle);
        excess[worst] = 0;
    }
    return found;
}

void Fit::add(Student law, bool is_pinned) {
    law.share = share_ * kEvenShare / real(parts.size());
    parts.insert(is_pinned ? parts.begin() : parts.end(), std::move(law));
    pinned += is_pinned;
    read();
}

void Fit::improve() {
    const Index n = excess_.size();
    // The parts share out every point, including those that a guard holds.
    const Numbers weights = each(n, [&](Index i) {
        const double free = sum_of(parts.size(), [&](Index k) { return readings_.chances[k][i]; });
        return sample_.weights[i] * std::exp(kCovering * std::min(excess_[i], kWidestRatio)) / free;
    });
    const Numbers masses =
        each(parts.size(), [&](Index k) { return dot(weights, readings_.chances[k]); });
    for (Index k = 0; k < parts.size(); ++k) {
        Student& own = parts[k];
        own.share = share_ * std::lerp(masses[k] / sum(masses), 1 / real(parts.size()), kEvenShare);
        if (k < pinned || !(masses[k] > kLeastMass * sum(masses))) continue;
        // A t law trusts a far point less.
        move_to(own, sample_, each(n, [&](Index i) {
                    const double mass = weights[i] * readings_.chances[k][i] / masses[k];
                    return mass > kLeastMass ? mass / (own.freedom + readings_.squares[k][i]) : 0;
                }));
    }
    read();
}

Student matched(Student law, const Sample& sample) {
    move_to(law, sample, sample.weights);
    return law;
}

}  // namespace umc::chains
