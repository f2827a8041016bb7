#include "chains/fit.hpp"

namespace umc::chains {
namespace {

// An independence proposal suffers far more where it is too thin than where it is too thick. So
// points are weighted by the power kCovering of the posterior over the mixture. That minimises a
// Rényi divergence, and the iteration is stable for any power under 1. The ratio is cut at
// kWidestRatio nats from its mean, so that no single point takes over.
constexpr double kCovering = 0.5, kWidestRatio = 3;
// This share of the mixture is spread evenly over its components. One in a far tail then gets
// proposals enough to be fitted, and to find what lies beyond it.
constexpr double kEvenShare = 0.15;
// A part with less of the mass is not moved, and a point with less of a part's mass is ignored.
constexpr double kLeastMass = 1e-8;
// A point with this weight is one that a chain might well have held.
constexpr double kTypicalWeight = 0.1;
// One step shrinks no variance below this share, so that equal points leave a component a volume.
constexpr double kLeastVariance = 1e-4;

// The weighted sums of the products of (z, 1) over some of a sample's points, z being a point in a
// law's own coordinates.
class Products {
  public:
    Products(const Batch& points, const Numbers& weights, Index begin, Index end,
             const Student& law)
        : size_(law.centre.size() + 1), sums_(size_ * size_) {
        const Numbers packed = Block::packed(law);
        Block block(size_ - 1);
        for (Index first = begin; first < end; first += Block::kSize) {
            block.load(points, first);
            block.whiten(packed);
            double* roots = block.whitened(size_ - 1);
            const Index n = padded(block.count);
            for (Index i = 0; i < n; ++i)
                roots[i] = first + i < end ? std::sqrt(weights[first + i]) : 0;
            for (Index row = 0; row + 1 < size_; ++row) {
                double* own = block.whitened(row);
                for (Index i = 0; i < n; ++i) own[i] *= roots[i];
            }
            kernels().add_products(block.whitened(0), Block::kStride, size_, n, sums_.data());
        }
    }

    [[nodiscard]] double weight() const { return sums_.back(); }
    [[nodiscard]] Numbers mean() const {
        return each(size_ - 1,
                    [&](Index j) { return ratio(sums_[(size_ - 1) * size_ + j], weight()); });
    }
    // Returns the second moments about a centre, less the identity, with one row after another.
    [[nodiscard]] Numbers departure(const Numbers& centre) const {
        const Index n = size_ - 1;
        const Numbers own = mean();
        return each(n * n, [&](Index entry) {
            const auto [j, i] = std::minmax({entry / n, entry % n});
            const double shift = centre[i] * centre[j] - own[i] * centre[j] - centre[i] * own[j];
            return ratio(sums_[i * size_ + j], weight()) + shift - (i == j);
        });
    }

  private:
    Index size_;
    Numbers sums_;  // in the lower triangle
};

// Returns the blend of two halves' estimates, shrunk to the share of it that they agree on.
Numbers agreed(const Numbers& first, const Numbers& second, double share_of_second) {
    Numbers blend = between(first, second, share_of_second);
    const double kept =
        std::clamp(ratio(dot(first, second), dot(blend, blend)), 0.0, 1 - kLeastVariance);
    for (double& entry : blend) entry *= kept;
    return blend;
}

// Moves a law towards the mean and covariance that these weights give a sample. Noise does not move
// it, so a good law survives a small sample.
void move_to(Student& law, const Sample& sample, const Numbers& weights) {
    const Index n = law.centre.size();
    const Products first(sample.points, weights, 0, sample.first_half, law);
    const Products second(sample.points, weights, sample.first_half, weights.size(), law);
    if (!(first.weight() > 0 && second.weight() > 0)) return;
    const double share = second.weight() / (first.weight() + second.weight());
    const Numbers shift = agreed(first.mean(), second.mean(), share);
    const Numbers change = agreed(first.departure(shift), second.departure(shift), share);
    Rows covariance(n);
    for (Index j = 0; j < n; ++j)
        covariance[j] = each(n, [&](Index i) { return change[j * n + i] + (i == j); });
    const std::optional<Factor> factor = Factor::cholesky(covariance, 0);
    if (!factor) return;
    law.factor.add_product(law.centre, 1, shift);
    law.factor = law.factor.times(*factor);
}

}  // namespace

void Sample::join(const Sample& second) {
    first_half = weights.size();
    points.add(second.points.values);
    log_densities.insert(log_densities.end(), second.log_densities.begin(),
                         second.log_densities.end());
    weights.insert(weights.end(), second.weights.begin(), second.weights.end());
}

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
    spread = std::sqrt(
        sum_of(excess_.size(), [&](Index i) { return sample_.weights[i] * square(excess_[i]); }) /
        sum(sample_.weights));
}

// Picks the point with the highest log(height / mixture), adds a law there, and so on.
std::vector<Student> Fit::highest(const Numbers& heights, Index most, double least) const {
    std::vector<Student> found;
    Numbers scores = heights;
    add_to(scores, -1, readings_.log_densities);
    for (Readings alone; found.size() < most;) {
        const auto best = static_cast<Index>(std::ranges::max_element(scores) - scores.begin());
        if (!(scores[best] > least)) break;
        const Numbers chances =
            each(parts.size(), [&](Index k) { return readings_.chances[k][best]; });
        Student& law =
            found.emplace_back(parts.begin()[std::ranges::max_element(chances) - chances.begin()]);
        std::copy_n(&sample_.points.values[best * law.centre.size()], law.centre.size(),
                    law.centre.begin());
        Mixture({law}).read(sample_.points, alone);
        const double log_share = std::log(kEvenShare / real(parts.size()));
        for (Index i = 0; i < scores.size(); ++i)
            scores[i] = std::min(scores[i], heights[i] - alone.log_densities[i] - log_share);
        scores[best] = -kInfinity;
    }
    return found;
}

std::vector<Student> Fit::candidates(Index most, double least_excess) const {
    return highest(sample_.log_densities, most, middle + least_excess);
}

std::vector<Student> Fit::outposts(Index most) const {
    const auto height = [&](Index i) {
        return sample_.weights[i] > kTypicalWeight ? 0 : -kInfinity;
    };
    return highest(each(excess_.size(), height), most, -kInfinity);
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
