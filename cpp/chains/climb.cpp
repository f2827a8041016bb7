#include "chains/climb.hpp"

namespace umc::chains {
namespace {

// Differences reach this share of an axis, which is a standard deviation. That is far enough to
// pass over kinks and single-precision noise, and near enough to follow a curved ridge.
constexpr double kReach = 0.25;
// A second difference under this share of the log density is mostly rounding.
constexpr double kRounding = 1e-10;
// A fall of this many times the log density is an edge of the support, as when -1e300 stands for
// -inf.
constexpr double kWall = 1e7;
// In one step an axis grows and shrinks by these factors at most. One that reaches out of the
// support shrinks by the third, so that the others can move along the edge.
constexpr double kMostGrowth = 8, kMostShrinking = 1e-3, kAtEdge = 0.25;
// The line search tries these multiples of its usual step, all in one call.
constexpr std::array kMultiples{1.0 / 16, 1.0 / 4, 1.0, 4.0};
// A climber has arrived after kIdleSteps steps in a row that each gain less than kIdleGain nats.
constexpr int kIdleSteps = 3;
constexpr double kIdleGain = 0.02;
// The curvature is measured again in the axes that it gave, until none changes by kSettledPivot.
// While it would stretch them too far, its entries off the diagonal are cut by kDamping.
constexpr double kSettledPivot = 2, kDamping = 0.8;

Numbers shifted(Numbers point, double weight, const Numbers& axis) {
    add_to(point, weight, axis);
    return point;
}

double reach_at(const Point& point) {
    return std::max(kReach, std::sqrt(kRounding * std::abs(point.log_density)));
}

void add_probes(Batch& probes, const Numbers& at, const Numbers& axis, double reach) {
    probes.add(shifted(at, reach, axis)), probes.add(shifted(at, -reach, axis));
}

// What the heights at both ends of an axis say of it.
struct Section {
    double slope = 0;
    double scaling = kMostShrinking;  // that gives it a curvature of 1

    Section(double centre, double ahead, double behind, double reach) {
        const double wall = centre - kWall * (1 + std::abs(centre));
        if (std::min(ahead, behind) > wall) {
            const double bend = std::sqrt(std::abs(2 * centre - ahead - behind));
            slope = (ahead - behind) / (2 * reach);
            scaling = std::clamp(ratio(reach, bend, kMostGrowth), kMostShrinking, kMostGrowth);
        } else if (std::max(ahead, behind) > wall) {
            // Only a slope that leads away from the edge is followed.
            slope =
                std::max(std::max(ahead, behind) - centre, 0.0) / (ahead > behind ? reach : -reach);
            const double change = std::abs(std::max(ahead, behind) - centre);
            scaling = std::clamp(ratio(reach, change, 1), kMostShrinking, kAtEdge);
        }
    }
};

class Climber {
  public:
    explicit Climber(const Summit& start)
        : best(start),
          here_(start),
          log_volume_(Factor::of_columns(start.axes).log_determinant()),
          step_(start.axes.size()) {}

    void ask_for_slopes(Batch& probes) const {
        for (const Numbers& axis : here_.axes)
            add_probes(probes, here_.point.at, axis, reach_at(here_.point));
    }

    // Takes the heights that were asked for, and moves `heights` past them.
    void take_slopes(const double*& heights) {
        const Point& point = here_.point;
        const double reach = reach_at(point);
        const Numbers before = std::exchange(slopes_, Numbers(step_.size()));
        Numbers change(step_.size());
        bool is_measured = true;
        next_ = point;
        for (Index j = 0; j < step_.size(); ++j, heights += 2) {
            Numbers& axis = here_.axes[j];
            // The probes are candidates too, which makes up for a poor gradient.
            for (const int side : {0, 1}) {
                if (heights[side] > next_.log_density)
                    next_ = {shifted(point.at, side == 0 ? reach : -reach, axis), heights[side]};
            }
            const Section own(point.log_density, heights[0], heights[1], reach);
            for (double& entry : axis) entry *= own.scaling;
            slopes_[j] = own.slope * own.scaling, step_[j] /= own.scaling;
            change[j] = before.empty() ? 0 : before[j] * own.scaling - slopes_[j];
            log_volume_ += std::log(own.scaling);
            is_measured = is_measured && own.scaling > kMostShrinking;
            if (own.scaling == kMostShrinking || own.scaling == kMostGrowth)
                idle_ = std::min(idle_, 1);
        }
        if (is_measured) keep_if_best();
        update_axes(std::move(change));
    }

    void ask_for_steps(Batch& probes) {
        direction_.assign(step_.size(), 0);
        for (Index j = 0; j < step_.size(); ++j) add_to(direction_, slopes_[j], here_.axes[j]);
        for (const double multiple : kMultiples)
            probes.add(shifted(here_.point.at, usual_ * multiple, direction_));
    }

    void take_step(const double*& heights) {
        const double* highest = std::max_element(heights, heights + kMultiples.size());
        const double length = usual_ * kMultiples[static_cast<Index>(highest - heights)];
        heights += kMultiples.size();
        const bool is_best = *highest > next_.log_density;
        step_.assign(step_.size(), 0);
        if (is_best) {
            next_ = {shifted(here_.point.at, length, direction_), *highest};
            add_to(step_, length, slopes_);
        }
        usual_ =
            *highest > here_.point.log_density ? length : std::min(usual_, 1.0) * kMultiples[0];
        idle_ = next_.log_density - here_.point.log_density < kIdleGain ? idle_ + 1 : 0;
        here_.point = next_;
        require_bounded(next_.at);
    }

    [[nodiscard]] bool has_arrived() const { return idle_ >= kIdleSteps; }
    [[nodiscard]] const Numbers& at() const { return here_.point.at; }

    Summit best;

  private:
    // On a straight slope, as towards an edge, the mass ends where the density has fallen a nat.
    void keep_if_best() {
        const Numbers shares =
            each(slopes_.size(), [&](Index j) { return 1 / std::max(std::abs(slopes_[j]), 1.0); });
        here_.log_mass = here_.point.log_density + log_volume_ +
                         sum_of(shares.size(), [&](Index j) { return std::log(shares[j]); });
        if (!(here_.log_mass > best.log_mass)) return;
        best = here_;
        for (Index j = 0; j < shares.size(); ++j) {
            for (double& entry : best.axes[j]) entry *= shares[j];
        }
    }

    // Turns the axes so that the first lies along the last step, and makes the rest conjugate to
    // it. `change` is how far the slopes fell over that step.
    void update_axes(Numbers change) {
        const double curvature = dot(step_, change);
        if (!(curvature > 0 && std::isfinite(curvature))) return;
        Rows& axes = here_.axes;
        // The slope and its change along an axis are linear in it, so they ride on its end.
        for (Index j = 0; j < axes.size(); ++j)
            axes[j].insert(axes[j].end(), {slopes_[j], change[j]});
        double length = step_.back();
        for (Index j = axes.size() - 1; j-- > 0;) {
            rotate(axes[j], axes[j + 1], step_[j], length);
            length = std::hypot(step_[j], length);
        }
        const double scaling = std::abs(length) / std::sqrt(curvature);
        for (Index j = 1; j < axes.size(); ++j)
            add_to(axes[j], -ratio(axes[j].back(), axes[0].back()), axes[0]);
        for (double& entry : axes[0]) entry *= scaling;
        log_volume_ += std::log(scaling);
        for (Index j = 0; j < axes.size(); ++j)
            slopes_[j] = axes[j][axes.size()], axes[j].resize(axes.size());
    }

    Summit here_;
    Point next_;
    double log_volume_;      // of the axes
    Numbers slopes_, step_;  // along the axes
    Numbers direction_;
    double usual_ = 1;  // the length of a step, in Newton's steps
    int idle_ = 0;
};

// Returns the curvature in a summit's own axes, once they are scaled to give it a unit diagonal.
// `change` is set to the largest factor by which one was scaled.
Rows unit_curvature(Posterior& posterior, Summit& summit, double& change) {
    const Numbers& at = summit.point.at;
    const double centre = summit.point.log_density;
    Rows& axes = summit.axes;
    const Index n = axes.size();
    const double reach = reach_at(summit.point);
    Batch probes;
    for (Index i = 0; i < n; ++i) {
        for (Index j = 0; j <= i; ++j)
            add_probes(probes, at, shifted(axes[i], i != j, axes[j]), reach);
    }
    const Numbers heights = posterior.heights(probes);
    const auto ends = [&](Index i, Index j) { return &heights[i * (i + 1) + 2 * j]; };
    const auto bend = [&](Index i, Index j) { return 2 * centre - ends(i, j)[0] - ends(i, j)[1]; };
    Rows curvature(n, Numbers(n));
    for (Index i = 0; i < n; ++i) {
        for (Index j = 0; j < i; ++j) {
            const double shared = (bend(i, j) - bend(i, i) - bend(j, j)) / 2;
            curvature[i][j] = curvature[j][i] = ratio(shared, std::sqrt(bend(i, i) * bend(j, j)));
        }
        // An axis that is flat or ends outside the support keeps the length that the climb gave it.
        const double scaling = Section(centre, ends(i, i)[0], ends(i, i)[1], reach).scaling;
        curvature[i][i] = 1;
        if (scaling == kMostGrowth || scaling == kAtEdge) continue;
        for (double& entry : axes[i]) entry *= scaling;
        change = std::max({change, scaling, 1 / scaling});
    }
    return curvature;
}

}  // namespace

std::vector<Summit> climb(Posterior& posterior, const std::vector<Summit>& starts, Index most_steps,
                          const std::function<bool(const Numbers&)>& is_known) {
    std::vector<Climber> climbers;
    std::vector<Climber*> active;
    climbers.reserve(starts.size());
    active.reserve(starts.size());
    for (const Summit& start : starts) active.push_back(&climbers.emplace_back(start));
    const auto in_one_call = [&](auto ask, auto take) {
        Batch probes;
        for (Climber* own : active) (own->*ask)(probes);
        const Numbers heights = posterior.heights(probes);
        const double* next = heights.data();
        for (Climber* own : active) (own->*take)(next);
    };
    for (Index step = 0; step < most_steps && !active.empty(); ++step) {
        in_one_call(&Climber::ask_for_slopes, &Climber::take_slopes);
        in_one_call(&Climber::ask_for_steps, &Climber::take_step);
        std::erase_if(active,
                      [&](Climber* own) { return own->has_arrived() || is_known(own->at()); });
    }
    std::vector<Summit> summits;
    summits.reserve(climbers.size());
    for (Climber& own : climbers) summits.push_back(std::move(own.best));
    return summits;
}

void fit_curvature(Posterior& posterior, Summit& summit, int most_passes, double most_stretch) {
    Rows& axes = summit.axes;
    double change = kInfinity;
    for (int pass = 0; pass < most_passes && change > kSettledPivot; ++pass) {
        Rows curvature = unit_curvature(posterior, summit, change = 1);
        std::optional<Factor> factor;
        while (!(factor = Factor::cholesky(curvature, 1 / square(most_stretch)))) {
            for (Index i = 0; i < axes.size(); ++i) {
                for (double& entry : curvature[i]) entry *= kDamping;
                curvature[i][i] = 1;
            }
        }
        // With a curvature of C C', the axes A become A C'^-1.
        for (Index j = 0; j < axes.size(); ++j) {
            for (Index k = 0; k < j; ++k) add_to(axes[j], -factor->columns[k][j], axes[k]);
            for (double& entry : axes[j]) entry /= factor->columns[j][j];
            change = std::max(change, 1 / factor->columns[j][j]);
        }
    }
    summit.log_mass = summit.point.log_density + Factor::of_columns(axes).log_determinant();
}

}  // namespace umc::chains
