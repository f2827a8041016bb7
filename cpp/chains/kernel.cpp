#include "chains/kernel.hpp"

namespace umc::chains {
namespace {

// However stuck a chain is, its usual proposals keep a share of exp(-this), so each stays possible.
constexpr double kMostRescue = 4;

// The reflection-maximal coupling of two normal laws with one covariance (Bou-Rabee, Eberle and
// Zimmer 2020). The first is drawn with these normals, and `gap` is its whitened mean less the
// second's. Returns true if the second gives the same point. Otherwise mirrors the normals for it.
bool meets_or_mirrors(Numbers& normals, const Numbers& gap, Variates& random) {
    const double along = dot(normals, gap), squares = dot(gap, gap);
    if (-std::log(random.uniform()) >= along + squares / 2) return true;
    add_to(normals, -2 * along / squares, gap);
    return false;
}

// A move by a fixed matrix times standard normals.
class RandomWalk final : public Proposal {
  public:
    explicit RandomWalk(Factor factor) : factor_(std::move(factor)), normals_(factor_.size()) {}

    [[nodiscard]] bool keeps_mixture() const override { return false; }
    void draw(const Place& x, Numbers& next_x, Variates& random) override {
        random.normals(normals_);
        factor_.add_product(next_x = x.point.at, 1, normals_);
    }
    void draw_pair(const Place& x, const Place& y, Numbers& next_x, Numbers& next_y,
                   Variates& random) override {
        draw(x, next_x, random);
        factor_.whiten(x.point.at, y.point.at, gap_);
        if (meets_or_mirrors(normals_, gap_, random)) {
            next_y = next_x;
        } else {
            factor_.add_product(next_y = y.point.at, 1, normals_);
        }
    }

  private:
    Factor factor_;
    Numbers normals_, gap_;
};

// A fresh draw from the mixture. Two chains that both accept it have met, wherever they were.
class Independence final : public Proposal {
  public:
    explicit Independence(const Mixture& fit) : fit_(fit), normals_(fit.parts[0].centre.size()) {}

    void draw(const Place& /*x*/, Numbers& next_x, Variates& random) override {
        const auto [k, scale] = fit_.latent(random);
        random.normals(normals_);
        fit_.parts[k].factor.add_product(next_x = fit_.parts[k].centre, std::sqrt(scale), normals_);
    }
    void draw_pair(const Place& x, const Place& /*y*/, Numbers& next_x, Numbers& next_y,
                   Variates& random) override {
        draw(x, next_x, random);
        next_y = next_x;
    }

  private:
    const Mixture& fit_;
    Numbers normals_;
};

// A local move. It draws the component and the scale that the point may have come from, and takes
// an autoregressive step that keeps their normal law. So its shape and its size follow the fit
// along a funnel or a banana, and grow in a heavy tail (Cotter and others 2013; Kamatani 2018).
class CrankNicolson final : public Proposal {
  public:
    CrankNicolson(const Mixture& fit, double size)
        : fit_(fit),
          size_(size),
          kept_(std::sqrt(1 - size * size)),
          normals_(fit.parts[0].centre.size()) {}

    void draw(const Place& x, Numbers& next_x, Variates& random) override {
        latent_ = fit_.latent(x.reading, random);
        random.normals(normals_);
        move(x.point.at, next_x);
    }
    void draw_pair(const Place& x, const Place& y, Numbers& next_x, Numbers& next_y,
                   Variates& random) override {
        draw(x, next_x, random);
        const bool is_shared = shares_latent(x.reading, y.reading, random);
        fit_.parts[latent_.part].factor.whiten(x.point.at, y.point.at, gap_);
        for (double& entry : gap_) entry *= kept_ / (size_ * std::sqrt(latent_.scale));
        if (is_shared && meets_or_mirrors(normals_, gap_, random)) {
            next_y = next_x;
        } else {
            move(y.point.at, next_y);
        }
    }

  private:
    void move(const Numbers& from, Numbers& to) const {
        const Student& part = fit_.parts[latent_.part];
        to.resize(from.size());
        for (Index i = 0; i < to.size(); ++i)
            to[i] = part.centre[i] + kept_ * (from[i] - part.centre[i]);
        part.factor.add_product(to, size_ * std::sqrt(latent_.scale), normals_);
    }

    // Replaces x's latent variables with y's, by Thorisson's maximal coupling. Returns whether they
    // are the same.
    bool shares_latent(const Reading& of_x, const Reading& of_y, Variates& random) {
        const auto accepts = [&](const Reading& drawn, const Reading& other) {
            return std::log(random.uniform()) + Mixture::log_likelihood(latent_, drawn) <=
                   Mixture::log_likelihood(latent_, other);
        };
        if (accepts(of_x, of_y)) return true;
        do {
            latent_ = fit_.latent(of_y, random);
        } while (accepts(of_y, of_x));
        return false;
    }

    const Mixture& fit_;
    double size_, kept_;
    Mixture::Latent latent_{};
    Numbers normals_, gap_;
};

}  // namespace

Kernel::Kernel(const Design& design) : stuck_(design.stuck) {
    if (!design.fit.empty()) {
        usual_ = design.usual, rescue_ = design.rescue;
        mixture_ = std::make_unique<Mixture>(design.fit);
        proposals_.push_back(std::make_unique<Independence>(*mixture_));
        for (const double size : kStepSizes)
            proposals_.push_back(std::make_unique<CrankNicolson>(*mixture_, size));
    }
    for (const double size : kWalkSizes)
        proposals_.push_back(std::make_unique<RandomWalk>(design.walk.scaled(size)));
}

double Kernel::rescue_share(double log_weight) const {
    return log_weight > stuck_ ? -std::expm1(std::max(stuck_ - log_weight, -kMostRescue)) : 0;
}

Index Kernel::choose(double log_weight, double uniform) const {
    const double share = rescue_share(log_weight);
    return first_of(usual_.size() - 1, [&](Index kind) {
        return (uniform -= std::lerp(usual_[kind], rescue_[kind], share)) < 0;
    });
}

// The choice of a kind depends on the place, so its chance is a part of the Hastings ratio.
double Kernel::acceptance(Index kind, const Place& from, const Point& to, double of_mixture) const {
    const auto chosen = [&](double log_weight) {
        return std::lerp(usual_[kind], rescue_[kind], rescue_share(log_weight));
    };
    const double log_weight = to.log_density - of_mixture;
    const double rise = proposals_[kind]->keeps_mixture() ? log_weight - from.log_weight()
                                                          : to.log_density - from.point.log_density;
    return std::min(std::exp(rise) * chosen(log_weight) / chosen(from.log_weight()), 1.0);
}

void Kernel::read(const Batch& points, Index count, Readings& found) {
    if (mixture_) return mixture_->read(points, found);
    found.log_densities.assign(count, 0);
}

}  // namespace umc::chains
