#include "chains/modes.hpp"

#include "chains/climb.hpp"

namespace umc::chains {
namespace {

// The first climbers start anywhere. A climb costs about the square of the dimension, so their
// number falls with it from kMostClimbers to kFewestClimbers.
constexpr Index kMostClimbers = 16, kFewestClimbers = 4, kClimbersTimesDimension = 256;
// A climber gives up after kMostSteps steps, and kStepsEach more for each dimension.
constexpr Index kMostSteps = 100, kStepsEach = 4;
// Later climbers are chosen among many starts. One in kLooksPerProfile has its way to a mode
// tested, and one in kLooksPerClimb climbs.
constexpr Index kLooksPerProfile = 4, kLooksPerClimb = 128;
// Where there are two modes, a third is likely, so this many times as many climb.
constexpr Index kAmongModes = 4;
// A mode's normal law accounts for a start if it gives the fall in log density to this share.
constexpr double kNearlyNormal = 0.02;
// A start lies on the slope of a known mode if the density rises at each of these shares of the way
// there. The first is short, so as to see a narrow mode that is just behind the start.
constexpr std::array kRising{1e-3, 0.1, 0.3, 0.6};
// A summit is a mode of its own if the density dips by this many nats, at one of these shares of
// the way to the nearest mode.
constexpr double kValley = 1;
constexpr std::array kCrossing{0.03, 0.1, 0.25, 0.5, 0.75, 0.9};
// A climber that starts on the mode has learnt no correlations, and these passes find any that
// double precision can hold.
constexpr int kCurvaturePasses = 4;
constexpr double kMostStretch = 100;
// A mode is left out if its mass is this many nats under the heaviest one's, and one more for each
// dimension, since a climber's axes understate a volume until they are conjugate.
constexpr double kNegligibleMass = 20;
// A new mode prolongs the search if it is within kNotableMass nats of the heaviest. The search ends
// anyway before it would look at more than kMostStartsAtOnce starts at once.
constexpr double kNotableMass = 7;
constexpr Index kMostStartsAtOnce = 1 << 16;

Index climbers_for(Index dimension) {
    return std::clamp(kClimbersTimesDimension / dimension, kFewestClimbers, kMostClimbers);
}

// Keeps `most` points: half of them by chance, and the highest of the rest.
void keep_some(std::vector<Point>& points, Index most) {
    if (points.size() <= most) return;
    const auto rest = std::span(points).subspan(most / 2);
    std::ranges::sort(rest, std::greater{}, &Point::log_density);
    points.resize(most);
}

// Returns an axis for each coordinate, as long as the points' spread in it, or 1 if they have none.
Rows spreads(const std::vector<Point>& points) {
    const Index dimension = points[0].at.size();
    Rows axes(dimension, Numbers(dimension));
    for (Index j = 0; j < dimension; ++j) {
        const double spread = median(each(points.size() - 1, [&](Index i) {
            return std::abs(points[i + 1].at[j] - points[i].at[j]);
        }));
        axes[j][j] = spread > 0 ? spread : 1;
    }
    return axes;
}

}  // namespace

ModeSearch::ModeSearch(Posterior& posterior, Variates& random)
    : posterior_(posterior), random_(random) {
    climb_from(posterior.starts(climbers_for(posterior.dimension), random));
}

// Returns the mode that is the fewest of its own deviations away, and the square of that number.
std::pair<const Mode*, double> ModeSearch::nearest(const Numbers& at) const {
    std::pair<const Mode*, double> found{nullptr, kInfinity};
    Numbers whitened;
    for (const Mode& mode : modes) {
        const double squares = mode.factor.whiten(at, mode.point.at, whitened);
        if (found.first == nullptr || squares < found.second) found = {&mode, squares};
    }
    return found;
}

// Returns the log density at each point, at these shares of the way to its nearest mode, and there.
Rows ModeSearch::profiles(const std::vector<Point>& from, std::span<const double> shares) {
    Batch probes;
    Rows found;
    for (const Point& own : from) {
        const Point& to = nearest(own.at).first->point;
        for (const double share : shares) probes.add(between(own.at, to.at, share));
        found.push_back({own.log_density, to.log_density});
    }
    const Numbers heights = posterior_.heights(probes);
    for (Index i = 0; i < from.size(); ++i) {
        const auto own = std::span(heights).subspan(i * shares.size(), shares.size());
        found[i].insert(found[i].begin() + 1, own.begin(), own.end());
    }
    return found;
}

// Returns some starts that the normal law of no known mode accounts for.
std::vector<Point> ModeSearch::promising(std::vector<Point> starts) {
    const Index looks = starts.size();
    std::erase_if(starts, [&](const Point& own) {
        const auto [mode, squares] = nearest(own.at);
        return std::abs(own.log_density + squares / 2 - mode->point.log_density) <
               kValley + kNearlyNormal * squares / 2;
    });
    keep_some(starts, looks / kLooksPerProfile);
    const Rows heights = profiles(starts, kRising);
    std::vector<Point> found, others;
    for (Index i = 0; i < starts.size(); ++i)
        (std::ranges::is_sorted(heights[i]) ? others : found).push_back(std::move(starts[i]));
    const Index usual = looks * climbers_for(posterior_.dimension) / kMostClimbers / kLooksPerClimb;
    const Index most = usual * (modes.size() > 1 ? kAmongModes : 1);
    // A slope that rises all the way to a known mode may yet belong to another.
    keep_some(found, std::max(most / 2, most - std::min(most, others.size())));
    keep_some(others, most - found.size());
    found.insert(found.end(), others.begin(), others.end());
    return found;
}

bool ModeSearch::climb_from(const std::vector<Point>& starts) {
    const double dimension = real(posterior_.dimension);
    const auto is_known = [&](const Numbers& at) { return nearest(at).second < dimension; };
    std::vector<Summit> summits;
    summits.reserve(starts.size());
    const Rows first = modes.empty() ? spreads(starts) : Rows();
    // Long axes would take a climber straight out of a small basin, so a known mode lends its own.
    for (const Point& start : starts)
        summits.push_back({start, modes.empty() ? first : nearest(start.at).first->factor.columns});
    summits = climb(posterior_, summits, kMostSteps + kStepsEach * posterior_.dimension, is_known);
    std::ranges::sort(summits, std::greater{}, &Summit::log_mass);
    const auto is_negligible = [&](const auto& own) {
        return !modes.empty() && own.log_mass < modes[0].log_mass - kNegligibleMass - dimension;
    };
    bool is_new = false;
    for (Summit& own : summits) {
        if (is_negligible(own) || is_known(own.point.at)) continue;
        bool is_joined = false;
        if (!modes.empty()) {
            const Numbers heights = profiles({own.point}, kCrossing)[0];
            is_joined =
                std::ranges::min(heights) > std::min(heights.front(), heights.back()) - kValley;
            // A spike on the side of a mode has no valley around it, but may have its own mass.
            if (is_joined && heights.front() < heights.back() + kValley) continue;
        }
        fit_curvature(posterior_, own, kCurvaturePasses, kMostStretch);
        modes.push_back({own.point, Factor::of_columns(own.axes), own.log_mass});
        std::ranges::sort(modes, std::greater{}, &Mode::log_mass);
        while (is_negligible(modes.back())) modes.pop_back();
        is_new = is_new || (!is_joined && own.log_mass > modes[0].log_mass - kNotableMass);
    }
    return is_new;
}

bool ModeSearch::extend(Index starts) {
    const Index before = modes.size();
    bool has_found = false;
    for (; modes.size() <= kMostModes && starts <= kMostStartsAtOnce;
         starts *= 2, has_found = true) {
        looked_at += starts;
        if (!climb_from(promising(posterior_.starts(starts, random_)))) break;
    }
    return has_found || modes.size() != before;
}

}  // namespace umc::chains
