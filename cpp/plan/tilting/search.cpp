#include "plan/tilting/search.hpp"

#include <numbers>

namespace umc::plan {
namespace {

// This many paths are drawn at each heat. At the last, one in a hundred goes as far as sixteen
// standard deviations would.
constexpr Index kHotPaths = 512;
constexpr double kHeats[] = {2, 3, 4.5, 7};
constexpr Index kFewestChains = kChains / 12;
// Chains have cooled once the usual one keeps this share of its start, or after this many moves.
constexpr double kCool = 0.1;
constexpr int kMostMoves = 160;
// A step grows or shrinks by these factors, so that about 45% of them are taken.
constexpr double kBolder = 1.3, kShyer = 0.8, kFirstStep = 0.5, kLongestStep = 0.95;

// Makes all of a path's noise from normals. Gamma variates are only near their law (Wilson and
// Hilferty 1931), which a search can bear.
class FromNormals final : public Noise {
  public:
    FromNormals(const PathScheme& scheme, std::span<const Numbers> paths)
        : scheme_(scheme), paths_(paths) {}

    void next(const Step& step, double* out, std::size_t /*n*/) override {
        const NoiseLayout& layout = scheme_.spec().draws;
        const double d = step.gamma_shape - 1.0 / 3;
        for (Index row = 0; row < layout.rows(); ++row, ++next_, out += scheme_.stride()) {
            const std::span own(out, paths_.size());
            for (Index i = 0; i < own.size(); ++i) own[i] = paths_[i][next_];
            if (row >= layout.gaussian() + layout.uniforms) {
                for (double& z : own) {
                    const double root = std::max(1 + z / std::sqrt(9 * d), 0.0);
                    z = d * root * root * root - step.gamma_shape;
                }
            } else if (row >= layout.gaussian()) {
                for (double& z : own) z = std::erfc(-z / std::numbers::sqrt2) / 2;
            }
        }
    }

  private:
    const PathScheme& scheme_;
    std::span<const Numbers> paths_;
    Index next_ = 0;
};

}  // namespace

Numbers usual_outputs(const Rows& outputs) {
    Numbers distances(outputs.at(0).size());
    for (const Numbers& row : outputs) {
        const double middle = median(row);
        const auto gap = [&](Index i) { return std::abs(row[i] - middle); };
        const double scale = sum_of(row.size(), gap);
        for (Index i = 0; i < row.size(); ++i) distances[i] += ratio(gap(i), scale);
    }
    const auto central =
        static_cast<Index>(std::ranges::min_element(distances) - distances.begin());
    return each(outputs.size(), [&](Index k) { return outputs[k][central]; });
}

Search::Search(const Problem& problem, const PathScheme& scheme, Level on_level, Key key)
    : level(on_level),
      problem_(problem),
      scheme_(scheme),
      stream_(key, 0, 0, 0),
      sampler_(scheme, never_) {
    const Index cuts = scheme.steps(level) / scheme.intervals(level).size();
    for (const Interval& whole : scheme.intervals(level)) {
        const double length = whole.length / real(cuts);
        for (Index i = 1; i <= cuts; ++i) {
            steps.push_back({whole.start + real(i - 1) * length, length,
                             whole.ends_on_date && i == cuts, whole.gamma_shape});
        }
    }
    proposals_.assign(kHotPaths, Numbers(steps.size() * scheme.spec().draws.rows()));
    fill(proposals_, 1);
    plain = outputs(proposals_);
    centres = usual_outputs(plain);
}

void Search::fill(Rows& rows, double scale) {
    double drawn[kMaxBlock];
    Index left = 0;
    for (Numbers& row : rows) {
        for (double& z : row) {
            if (left == 0) stream_.normals(drawn, left = kMaxBlock);
            z = scale * drawn[--left];
        }
    }
}

Rows Search::outputs(const Rows& given) {
    problem_.budget->spend(0);
    problem_.poll();
    paths += real(given.size());
    Rows found(scheme_.outputs());
    for (Index first = 0; first < given.size(); first += scheme_.block()) {
        const Index count = std::min(scheme_.block(), given.size() - first);
        FromNormals noise(scheme_, std::span(given).subspan(first, count));
        sampler_.simulate({&level, 1}, count, noise);
        const double* values = sampler_.value(0);
        for (Numbers& row : found) {
            if (!kernels().all_finite(values, count)) throw NonFinite(level);
            row.insert(row.end(), values, values + count);
            values += scheme_.stride();
        }
    }
    return found;
}

bool Search::start(const std::vector<Index>& rare) {
    const Index share = kChains / rare.size();
    std::vector<Index> lacking(rare.size(), share);
    for (const double heat : kHeats) {
        fill(proposals_, heat);
        const Rows hot = outputs(proposals_);
        for (Index j = 0; j < rare.size(); ++j) {
            for (Index i = 0; i < kHotPaths && lacking[j] > 0; ++i) {
                const double size = std::abs(hot[rare[j]][i] - centres[rare[j]]);
                if (size == 0) continue;
                chains.push_back({rare[j], size, kFirstStep, 1});
                normals.push_back(proposals_[i]);
                --lacking[j];
            }
        }
        if (3 * std::ranges::max(lacking) <= share) break;
    }
    proposals_.resize(chains.size());
    return chains.size() >= kFewestChains;
}

void Search::cool() {
    const auto is_cool = [&](Index i) { return chains[i].left < kCool; };
    for (int i = 0; i < kMostMoves && 2 * sum_of(chains.size(), is_cool) <= real(chains.size());
         ++i) {
        move();
    }
}

void Search::move() {
    const auto kept = [](const Chain& chain) { return std::sqrt(1 - square(chain.step)); };
    fill(proposals_, 1);
    for (Index i = 0; i < chains.size(); ++i) {
        const double old = kept(chains[i]), fresh = chains[i].step;
        for (Index j = 0; j < normals[i].size(); ++j)
            proposals_[i][j] = old * normals[i][j] + fresh * proposals_[i][j];
    }
    const Rows proposed = outputs(proposals_);
    double uniforms[kChains];
    stream_.uniforms(uniforms, kChains);
    for (Index i = 0; i < chains.size(); ++i) {
        Chain& chain = chains[i];
        const double size = std::abs(proposed[chain.output][i] - centres[chain.output]);
        const bool is_taken = size > chain.size * uniforms[i];
        if (is_taken) {
            normals[i].swap(proposals_[i]);
            chain.size = size, chain.left *= kept(chain);
        }
        chain.step = std::min(chain.step * (is_taken ? kBolder : kShyer), kLongestStep);
    }
}

}  // namespace umc::plan
