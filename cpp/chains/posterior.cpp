#include "chains/posterior.hpp"

namespace umc::chains {
namespace {

// A likelihood makes arrays of points times data, which leave the cache if a call has more points.
constexpr Index kLargestCall = 1024;
// A density that has fallen by this many nats has vanished: no run is long enough to go there.
constexpr double kVanished = 30;
// Bisection finds the edge of an undefined region to rounding in this many steps.
constexpr int kBisections = 52;
// A chain that gets to the first has run off. The second is still short of where squares overflow.
constexpr double kRunaway = 1e100, kFarthest = 1e150;

}  // namespace

Numbers Posterior::logs(const Batch& points) {
    Numbers found;
    for (std::span rest(points.values); !rest.empty();) {
        const auto part = rest.first(std::min(rest.size(), kLargestCall * dimension));
        for (const double own : log_density({{part.begin(), part.end()}}))
            found.push_back(own < kInfinity ? own : std::nan(""));
        rest = rest.subspan(part.size());
    }
    work += real(found.size());
    return found;
}

Numbers Posterior::heights(const Batch& points) {
    // A search can overflow, and the user's function is owed finite numbers.
    Batch finite = points;
    for (double& x : finite.values)
        x = std::isnan(x) ? kFarthest : std::clamp(x, -kFarthest, kFarthest);
    Numbers found = logs(finite);
    for (Index i = 0; i < points.values.size(); ++i) {
        if (finite.values[i] != points.values[i]) found[i / dimension] = -kInfinity;
    }
    std::ranges::replace_if(found, [](double own) { return std::isnan(own); }, -kInfinity);
    return found;
}

std::vector<Point> Posterior::starts(Index n, Variates& random) {
    const Batch drawn{start(n, random.key())};
    const Numbers found = logs(drawn);
    std::vector<Point> points(n);
    for (Index i = 0; i < n; ++i) {
        const auto own = std::span(drawn.values).subspan(i * dimension, dimension);
        points[i] = {{own.begin(), own.end()}, found[i]};
        if (std::isnan(found[i])) refuse_undefined(points[i]);
        if (found[i] == -kInfinity) refuse_start(points[i]);
    }
    return points;
}

// Heavy tails propose points at which a sound formula overflows. Those have no mass, and count as
// outside the support. To treat any other NaN that way would be a bias.
void Posterior::require_out_of_reach(std::vector<std::pair<Point, Numbers>> segments) {
    for (int step = 0; step < kBisections && !segments.empty(); ++step) {
        Batch middles;
        for (const auto& [from, to] : segments) middles.add(between(from.at, to, 0.5));
        const Numbers found = logs(middles);
        std::vector<std::pair<Point, Numbers>> open;
        for (Index i = 0; i < segments.size(); ++i) {
            auto& [from, to] = segments[i];
            if (found[i] < from.log_density - kVanished) continue;
            (std::isnan(found[i]) ? to : from.at) = between(from.at, to, 0.5);
            open.push_back(std::move(segments[i]));
        }
        segments = std::move(open);
    }
    if (!segments.empty()) refuse_undefined({segments[0].second});
}

void require_bounded(const Numbers& point) {
    if (std::ranges::all_of(point, [](double x) { return std::abs(x) < kRunaway; })) return;
    throw std::invalid_argument(
        "log_density lets chains run off past 1e+100, so it is not that of a probability "
        "distribution. Check its sign, and that the prior is proper");
}

}  // namespace umc::chains
