#include "chains/mixture.hpp"

#include <numbers>

namespace umc::chains {
namespace {

// A term this many nats under the largest is lost in rounding, and a lower one is slow to compute.
constexpr double kFaintest = -600;

// Returns log(Gamma(a + b) / Gamma(a)) for a whole or half-whole b. std::lgamma is not thread-safe.
double log_rising(double a, double b) {
    const auto whole = static_cast<Index>(b);
    const double half = b - real(whole);
    return std::log(std::tgamma(a + half) / std::tgamma(a)) +
           sum_of(whole, [&](Index i) { return std::log(a + half + real(i)); });
}

void apply(Op op, double* row, Index count) {
    kernels().operation(op, 0)(row, row, nullptr, nullptr, nullptr, padded(count));
}

}  // namespace

void Block::load(const Batch& points, Index first) {
    count = std::min(kSize, points.values.size() / dimension_ - first);
    double* rows = points_.data();
    for (Index i = 0; i < count; ++i) {
        const double* point = &points.values[(first + i) * dimension_];
        for (Index j = 0; j < dimension_; ++j) rows[j * kStride + i] = point[j];
    }
}

Numbers Block::packed(const Student& law) {
    const Rows& columns = law.factor.columns;
    Numbers entries;
    for (Index row = 0; row < columns.size(); ++row) {
        entries.insert(entries.end(), {law.centre[row], 1 / columns[row][row]});
        for (Index j = 0; j < row; ++j) entries.push_back(-columns[j][row] / columns[row][row]);
    }
    return entries;
}

void Block::whiten(const Numbers& packed_law) {
    kernels().whiten(packed_law.data(), dimension_, points_.data(), whitened(0), kStride,
                     padded(count), whitened(dimension_));
}

void Readings::copy(Index point, Reading& to) const {
    to.log_density = log_densities[point];
    to.chances.resize(chances.size()), to.squares.resize(chances.size());
    for (Index k = 0; k < chances.size(); ++k)
        to.chances[k] = chances[k][point], to.squares[k] = squares[k][point];
}

Mixture::Mixture(std::vector<Student> components)
    : parts(std::move(components)),
      block_(parts.at(0).centre.size()),
      rows_((parts.size() + 2) * Block::kSize) {
    for (const Student& own : parts) packed_.push_back(Block::packed(own));
    const double total = sum_of(parts.size(), [&](Index k) { return parts[k].share; });
    for (const auto& [share, freedom, centre, factor] : parts) {
        const double half = real(centre.size()) / 2;
        shares_.push_back(share / total);
        log_peaks_.push_back(std::log(share / total) + log_rising(freedom / 2, half) -
                             half * std::log(std::numbers::pi * freedom) -
                             factor.log_determinant());
    }
}

void Mixture::read(const Batch& points, Readings& found) {
    const Index kinds = parts.size(), dimension = parts[0].centre.size();
    const Index all = points.values.size() / dimension;
    found.log_densities.resize(all), found.chances.resize(kinds), found.squares.resize(kinds);
    for (Index k = 0; k < kinds; ++k) found.chances[k].resize(all), found.squares[k].resize(all);
    const auto row = [&](Index k) { return rows_.data() + k * Block::kSize; };
    double *largest = row(kinds), *total = row(kinds + 1);
    for (Index first = 0; first < all; first += Block::kSize) {
        block_.load(points, first);
        const Index n = block_.count;
        std::fill_n(rows_.data(), (kinds + 2) * Block::kSize, 1.0);
        std::fill_n(largest, n, -kInfinity), std::fill_n(total, n, 0.0);
        for (Index k = 0; k < kinds; ++k) {
            double *squares = &found.squares[k][first], *own = row(k);
            const double inverse = 1 / parts[k].freedom, peak = log_peaks_[k];
            const double power = (parts[k].freedom + real(dimension)) / 2;
            block_.whiten(packed_[k]);
            std::copy_n(block_.whitened(dimension), n, squares);
            for (Index i = 0; i < n; ++i) own[i] = 1 + std::min(1 / kTiny, squares[i]) * inverse;
            apply(Op::log, own, n);
            for (Index i = 0; i < n; ++i) own[i] = peak - power * own[i];
            for (Index i = 0; i < n; ++i) largest[i] = std::max(largest[i], own[i]);
        }
        for (Index k = 0; k < kinds; ++k) {
            double* own = row(k);
            for (Index i = 0; i < n; ++i) own[i] = std::max(own[i] - largest[i], kFaintest);
            apply(Op::exp, own, n);
            kernels().combine(total, 1, total, 1, own, n);
        }
        for (Index k = 0; k < kinds; ++k) {
            const double* own = row(k);
            for (Index i = 0; i < n; ++i) found.chances[k][first + i] = own[i] / total[i];
        }
        apply(Op::log, total, n);
        for (Index i = 0; i < n; ++i) found.log_densities[first + i] = largest[i] + total[i];
    }
}

Mixture::Latent Mixture::latent(Variates& random) const {
    const Index k = random.pick(shares_);
    return {k, parts[k].freedom / random.chi_square(parts[k].freedom)};
}

Mixture::Latent Mixture::latent(const Reading& given, Variates& random) const {
    const Index k = random.pick(given.chances);
    const double freedom = parts[k].freedom, dimension = real(parts[k].centre.size());
    return {k, (freedom + given.squares[k]) / random.chi_square(freedom + dimension)};
}

}  // namespace umc::chains
