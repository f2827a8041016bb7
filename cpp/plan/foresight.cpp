#include "plan/foresight.hpp"

#include "plan/evidence.hpp"

namespace umc::plan {
namespace {

// The means show an order if it fits the last few of them better than half of it does, by this many
// squared standard errors. If that half is the truth, chance does so once in 24 looks at most.
constexpr double kShown = 3;
constexpr Level kMostShowing = 5;  // levels
// Draws that are foreseen to just show it would fail half of the time, so they aim this far past.
constexpr double kSpareSupport = 1;
// A leg that is made for the bound's sake adds at least this share to the differences.
constexpr double kLeastGrowth = 0.2;
// They get at most this many times their draws for its sake. Past that, some deeper level is the
// cheaper, even if the next one is not enough.
constexpr double kMostExtra = 6;
// A bound that is infinite for now counts as this many times the usual one.
constexpr double kWorstLuck = 8;
// A 95% interval reaches this many standard errors to each side.
constexpr double kHalfInterval = 2;
// Draws are found to this share.
constexpr double kScalePrecision = 0.01;

// The fit of C 2^(-rate l) to `count` means up to a level.
struct PowerLaw {
    double height = 0, misfit = 0;  // the first is on that level

    PowerLaw(const Steps& steps, double rate, Level last, Level count) {
        const auto total = [&](const auto& f) {
            return sum_of(steps.x.size(), [&](Index i) {
                const double back = real(last) - steps.x[i];
                if (back < 0 || back >= real(count)) return 0.0;
                return f(ratio(steps.mean[i], steps.error[i]),
                         ratio(std::exp2(rate * back), steps.error[i]));
            });
        };
        height = ratio(total([](double y, double shape) { return y * shape; }),
                       total([](double, double shape) { return shape * shape; }));
        misfit = total([&](double y, double shape) { return square(y - height * shape); });
    }
};

// Returns by how much the last three means favour an order over half of it. Unless they clearly
// speak against it, a few before them may add to that. Those are too coarse to take from it.
double support_for(const Steps& steps, double order, Level last) {
    const auto among = [&](Level count) {
        return PowerLaw(steps, order / 2, last, count).misfit -
               PowerLaw(steps, order, last, count).misfit;
    };
    double most = among(kFewestDifferences);
    for (Level count = kFewestDifferences + 1; count <= kMostShowing && most > -kShown; ++count)
        most = std::max(most, among(count));
    return most;
}

}  // namespace

Course Standing::least(Index count) const {
    const Numbers later =
        each(count, [&](Index i) { return std::max(draws[i], kFewestReplicates * sizes[i]); });
    return {later, work_to(later)};
}

double Standing::work_to(const Numbers& later) const {
    return sum_of(later.size(), [&](Index i) { return (later[i] - draws[i]) * costs[i]; });
}

Foresight::Foresight(const Standing& standing, const Truncation& known, Index output,
                     std::optional<double> order, Numbers variances, double aim)
    : standing_(standing),
      known_(known),
      steps_(Steps::of(known, output)),
      orders_(order ? Numbers{0, *order} : Numbers{0}),
      aim_(aim),
      variances_(std::move(variances)) {}

double Foresight::variance(const Numbers& draws, double order) const {
    return sum_of(draws.size(), [&](Index i) {
        return square(i + 1 < draws.size() ? 1 : last_weight(order)) * variances_[i] / draws[i];
    });
}

// Returns the differences that these numbers of draws of each term would give if their means were
// zero.
Steps Foresight::noise(const Numbers& draws) const {
    return Steps::unseen(standing_.level(1), each(draws.size() - 1, [&](Index i) {
                             return std::sqrt(ratio(variances_[i + 1], draws[i + 1]));
                         }));
}

// A fitted height is about one standard error from the true one.
double Foresight::usual_bound(const Numbers& draws, double order) const {
    return BiasFit(known_, noise(draws), order).bound(standing_.level(draws.size() - 1), 1);
}

// Returns the multiple of these draws at which the means would show their order, if it is true.
double Foresight::scale_to_show(const Numbers& shares, double order) const {
    const double support = support_for(steps_, order, deepest());
    if (order == 0 || support >= kShown) return 0;
    if (support <= -kShown) return kInfinity;
    const double height = PowerLaw(steps_, order, deepest(), kFewestDifferences).height;
    const auto expected = [&](const Numbers& draws) {
        Steps steps = noise(draws);
        for (Index i = 0; i < steps.x.size(); ++i)
            steps.mean[i] = height * std::exp2(order * (real(deepest()) - steps.x[i]));
        return support_for(steps, order, standing_.level(draws.size() - 1));
    };
    // Evidence adds up, so the draws to come must make up for what those so far have lacked.
    return ratio(kShown + kSpareSupport - support + expected(present()), expected(shares),
                 kInfinity);
}

Course Foresight::with_order(Course course, double order) const {
    Numbers& draws = course.draws;
    const Index terms = draws.size(), drawn = standing_.terms();
    const Numbers shares = each(terms, [&](Index i) {
        return (i + 1 < terms ? 1 : last_weight(order)) *
               std::sqrt(variances_[i] / standing_.costs[i]);
    });
    const auto raised = [&](double scale) {
        return each(terms, [&](Index i) { return std::max(draws[i], scale * shares[i]); });
    };
    // The terms would have this many times their shares if the error were all that mattered.
    double high =
        ratio(sum_of(terms, [&](Index i) { return shares[i] * standing_.costs[i]; }), square(aim_));

    // The present bound shows how lucky the noise has been, which counts less as draws are added.
    const BiasFit fit(known_, steps_, order);
    const Level now = deepest();
    const double bound = fit.bound(now), usual = usual_bound(present(), order);
    const double evident = fit.evident(standing_.level(terms - 1));
    const double widest = standing_.widening * std::sqrt(variance(draws, order));
    const double limit = kHarmlessBias * std::min(aim_, widest);
    const double luck = std::lerp(1.0, ratio(bound - fit.evident(now), usual, kWorstLuck),
                                  std::min(square(ratio(limit - evident, usual, 1)), 1.0));
    const double showing = scale_to_show(shares, order);
    const bool is_harmless = terms == drawn && bound <= limit && showing == 0;
    const double scale =
        std::max(square(ratio(luck * usual_bound(shares, order), limit - evident)), showing);
    const double reached = ratio(standing_.draws[drawn - 1], shares[drawn - 1]);
    const bool is_curable = evident < limit && scale <= kMostExtra * std::max(high, reached);
    for (Index i = 1; i < terms && is_curable && !is_harmless; ++i) {
        const double least = terms == drawn ? (1 + kLeastGrowth) * standing_.draws[i] : 0;
        draws[i] = std::max({draws[i], scale * shares[i], least});
    }

    // Terms that have more than their share leave more of the variance to the others.
    if (variance(draws, order) > square(aim_)) {
        for (double low = 0; high - low > kScalePrecision * high;) {
            const double middle = (low + high) / 2;
            (variance(raised(middle), order) > square(aim_) ? low : high) = middle;
        }
        draws = raised(high);
    }
    const double allowed = kHarmlessBias * standing_.widening * std::sqrt(variance(draws, order));
    const bool is_cured = is_curable && evident + luck * usual_bound(draws, order) <= allowed;
    course.is_enough = course.is_enough && (is_harmless || is_cured);
    course.work = standing_.work_to(draws);
    return course;
}

Course Foresight::provided_for(const Course& course) const {
    Course best = with_order(course, 0);
    for (Index i = 1; i < orders_.size(); ++i)
        best = std::min(best, with_order(course, orders_[i]));
    return best;
}

bool Foresight::calls_for_depth() const {
    const auto last = std::ranges::find(steps_.x, real(deepest()));
    const auto i = static_cast<Index>(last - steps_.x.begin());
    // Among many outputs some mean passes its interval by chance, so it must pass their maximum's.
    const double chance =
        std::sqrt(square(kHalfInterval) + 2 * std::log(real(known_.steps.first().size())));
    const bool is_noise =
        last != steps_.x.end() && std::abs(steps_.mean[i]) < chance * steps_.error[i];
    return !is_noise && !provided_for(standing_.least(standing_.terms())).is_enough;
}

double Foresight::best_order() const {
    const Course still = standing_.least(standing_.terms());
    return std::ranges::min(orders_, {}, [&](double order) {
        if (scale_to_show(still.draws, order) > 0) return std::pair(kInfinity, kInfinity);
        const Course course = with_order(still, order);
        // A budget may end the run here, and the narrower interval is then the better.
        const double width = BiasFit(known_, steps_, order).bound(deepest()) +
                             kHalfInterval * std::sqrt(variance(still.draws, order));
        return std::pair(course.is_enough ? course.work : kInfinity, width);
    });
}

}  // namespace umc::plan
