#include "plan/tilting/choice.hpp"

#include "plan/rare.hpp"
#include "plan/tilting/mixture.hpp"
#include "plan/tilting/search.hpp"

namespace umc::plan {
namespace {

// An output with a larger kurtosis is rare, as is an event with a chance under its inverse.
constexpr double kRare = 40;
// A search is made for a job of at least this many times its own work.
constexpr double kLeastJob = 2;
// It keeps all the normals of its paths, so it is limited to this many for each.
constexpr Index kMostNormals = 4096;
// It usually draws kSearchPaths paths, and then kTrialPaths fresh ones to try the drifts on.
constexpr double kSearchPaths = 80 * kChains, kTrialPaths = 2048;
// At most this many outputs get chains of their own, evenly spread. Each needs a dozen or so.
constexpr Index kMostOutputs = 12;
// The chains are kept kFitted times for the fit and kTested times for the test, with kThinning
// moves in between.
constexpr Index kFitted = 4, kTested = 3, kThinning = 4;
// A drift has at most this many pieces, and fewer if it would then have more numbers than this.
constexpr Index kPieces = 8, kDriftNumbers = 64;
// A further shift must cut the variance by kClearlyBetter. The fit ends after kIdleShifts shifts
// have not.
constexpr double kClearlyBetter = 1.3, kIdleShifts = 2;
// A chain that is still far from cool can hold most of an output's weighted second moment, and a
// run would then look in vain for such paths. So the chains move on and are fitted again, up to
// this many times, while one visit holds more than this share.
constexpr int kMostFits = 4;
constexpr double kStraggler = 0.25;
// The variance must fall by this factor, to pay for the weights and for weaker Sobol' gains.
constexpr double kLeastGain = 5;

// How the normals of a path add up to its increments over the pieces on which a drift is constant.
struct Pieces {
    Pieces(const std::vector<Step>& steps, const NoiseLayout& layout) {
        const Index rows = layout.brownian + layout.dated;
        const auto may_turn = [&](Index i) { return steps[i].ends_on_date || layout.dated == 0; };
        const auto turns = static_cast<Index>(sum_of(steps.size(), may_turn));
        const Index count = std::min({turns, kPieces, std::max<Index>(kDriftNumbers / rows, 1)});
        times.resize(count * rows);
        double last_date = 0;
        for (Index i = 0, turned = 0; i < steps.size(); ++i) {
            const double end = steps[i].start + steps[i].length;
            const double since_date = steps[i].ends_on_date ? end - last_date : 0;
            for (Index row = 0; row < rows; ++row) {
                const double time = layout.is_dated(row) ? since_date : steps[i].length;
                parts.push_back(
                    {i * layout.rows() + row, ends.size() * rows + row, std::sqrt(time)});
                times[parts.back().increment] += time;
            }
            last_date += since_date, turned += may_turn(i) ? 1 : 0;
            if (turned == (ends.size() + 1) * turns / count) ends.push_back(end);
        }
    }

    // Returns the increments of a path, standardised.
    [[nodiscard]] Numbers increments(const Numbers& normals) const {
        Numbers sums(times.size());
        for (const Part& part : parts) sums[part.increment] += part.root * normals[part.normal];
        return each(sums.size(), [&](Index j) { return sums[j] / std::sqrt(times[j]); });
    }

    struct Part {
        Index normal, increment;
        double root;  // of the time that the normal stands for
    };
    std::vector<Part> parts;
    Numbers ends, times;  // of each piece, and of each increment
};

// The chains, time after time.
struct Visits {
    Visits(Search& search, const Pieces& pieces, Index times) {
        for (Index time = 0; time < times; ++time) {
            for (Index i = 0; i < kThinning; ++i) search.move();
            chains.insert(chains.end(), search.chains.begin(), search.chains.end());
            for (const Numbers& path : search.normals) points.push_back(pieces.increments(path));
        }
    }

    std::vector<Search::Chain> chains;
    Rows points;
};

// What a mixture does to each output, as the visits show it.
struct Effect {
    Effect(const Mixture& mixture, const Visits& visits, Index outputs)
        : gains(outputs), swings(outputs), chains(outputs) {
        Numbers weighted(outputs);
        for (Index i = 0; i < visits.points.size(); ++i) {
            const double weight = mixture.weight(visits.points[i]), size = visits.chains[i].size;
            const Index k = visits.chains[i].output;
            gains[k] += size, weighted[k] += weight * size, chains[k] += 1.0 / kTested;
            swings[k] = std::max(swings[k], weight * size);
            heaviest = std::max(heaviest, weight);
        }
        for (Index k = 0; k < outputs; ++k) gains[k] = ratio(gains[k], weighted[k]);
        has_straggler =
            any_of(outputs, [&](Index k) { return swings[k] > kStraggler * weighted[k]; });
        score = sum_of(outputs, [&](Index k) { return std::log(std::max(gains[k], 1.0)); }) /
                sum_of(outputs, [&](Index k) { return chains[k] > 0; });
    }

    Numbers gains;  // the factor by which it cuts the second moment about the centre
    Numbers swings, chains;
    double heaviest = 0, score = 0;
    bool has_straggler = false;
};

// Returns the share of some draws that their variance rests on. They are scaled first, since a rare
// output's fourth powers can underflow.
double effective_share(const Numbers& draws) {
    const Index n = draws.size();
    const double scale = max_of(n, [&](Index i) { return std::abs(draws[i]); });
    const Moments own = Moments::of(each(n, [&](Index i) { return ratio(draws[i], scale); }));
    return effective_draws(own.m2, own.m4) / own.size();
}

// Returns the size that a tenth of some draws pass.
double top_decile(Numbers draws) {
    const auto decile = draws.end() - std::ssize(draws) / 10;
    std::ranges::nth_element(draws, decile, {}, [](double x) { return std::abs(x); });
    return std::abs(*decile);
}

// Returns whether the rare outputs would take so long with no drift that a search is worth its
// work.
bool is_worth_a_search(Study& study, const Numbers& kurtoses, double cost) {
    const double work = (kSearchPaths + kTrialPaths) * cost;
    if (work > study.room() - study.work()) return false;
    const Rarity rarity(study);
    // Either they are seen, or they are bounded.
    const double draws = max_of(kurtoses.size(), [&](Index k) {
        if (kurtoses[k] <= kRare) return 0.0;
        return ratio(study.pilot.largest_variance(k), square(study.tolerance(k)), kInfinity) +
               ratio(rarity.severities[k], study.tolerance(k), kInfinity);
    });
    return draws_to_resolve(study, draws) * cost >= kLeastJob * work;
}

std::vector<Index> searched_outputs(const Facts& facts, const Numbers& kurtoses,
                                    const Rows& plain) {
    std::vector<Index> rare, spread;
    for (Index k = 0; k < facts.outputs; ++k) {
        if (kurtoses[k] > kRare ||
            (!facts.constant.has(k) && effective_share(plain[k]) * kRare < 1))
            rare.push_back(k);
    }
    if (rare.size() <= kMostOutputs) return rare;
    for (Index i = 0; i < kMostOutputs; ++i)
        spread.push_back(rare[i * (rare.size() - 1) / (kMostOutputs - 1)]);
    return spread;
}

// Returns the tilt with the fewest drifts that no more of them clearly improve on.
std::pair<FittedTilt, Effect> fit(Search& search, const NoiseLayout& layout) {
    const Pieces pieces(search.steps, layout);
    const Visits fitted(search, pieces, kFitted), tested(search, pieces, kTested);
    Mixture mixture(fitted.points, search.chains.size()), best = mixture;
    Effect effect(mixture, tested, search.centres.size());
    for (Index idle = 0; mixture.grow();) {
        const Effect own(mixture, tested, search.centres.size());
        ++idle;
        if (own.score > effect.score + std::log(kClearlyBetter))
            best = mixture, effect = own, idle = 0;
        // While any chain is less likely than with no tilt, the last shift may be the one.
        if (real(idle) >= kIdleShifts && own.heaviest < 1) break;
    }
    Numbers drifts(pieces.times.size());
    for (const Numbers& shift : best.shifts) {
        for (Index j = 0; j < shift.size(); ++j)
            drifts.push_back(shift[j] / std::sqrt(pieces.times[j]));
    }
    return {{pieces.ends, best.shares, drifts, search.centres, effect.swings}, effect};
}

// Returns a row of each output's draws on fresh paths with this tilt.
Rows trial(const Problem& plain, const PathScheme& tilted, Level level, Key key) {
    Problem problem = plain;
    problem.scheme = &tilted;
    const auto paths = static_cast<Index>(kTrialPaths), outputs = tilted.outputs();
    const Stratum all{0, paths, 0, problem.facts.units(problem.cost({level}))};
    Numbers copies(paths * outputs);
    std::ignore =
        problem.run({Estimator::single, {level}, {1}, key}, {{1, 0, {all}}}, copies.data());
    Rows draws(outputs);
    for (Index k = 0; k < outputs; ++k)
        draws[k] = each(paths, [&](Index i) { return copies[i * outputs + k]; });
    return draws;
}

// Returns the tilt if it helps the output that is furthest from its target.
std::optional<FittedTilt> tried(Study& study, const PathScheme& scheme, Search& search, Key key) {
    search.cool();
    auto [tilt, effect] = fit(search, scheme.spec().draws);
    for (int fits = 1; fits < kMostFits && effect.has_straggler; ++fits)
        std::tie(tilt, effect) = fit(search, scheme.spec().draws);
    const PathScheme tilted = scheme.tilted({tilt.ends, tilt.shares, tilt.drifts, tilt.centres});
    const Rows draws = trial(study.problem, tilted, search.level, key);
    const PerOutput unresolved = Rarity(study).unresolved;
    double before = 0, after = 0;
    for (Index k = 0; k < draws.size(); ++k) {
        const Moments own = Moments::of(draws[k]);
        const double mean = own.mean, variance = own.variance(), large = top_decile(draws[k]);
        // Drifts that chase a mean which escapes to infinity would hide it in a vast error bar.
        const double allowed =
            study.target.has_tolerance() ? study.target.tolerance(k, large) : large;
        if (tilt.swings[k] > 0 && allowed > 0 && study.facts.lost_mean[k] > allowed) return {};
        const double shift = mean - tilt.centres[k], moment = variance + square(shift);
        // This is at least the mean of |Y - centre|, by Hölder's inequality.
        const double size =
            std::max(std::abs(shift), std::sqrt(moment * effective_share(draws[k])));
        // A chain stands for its share of that mean, which paths of its swing draw this seldom.
        tilt.chance = std::min(tilt.chance, ratio(size, tilt.swings[k] * effect.chains[k], 1));
        double plain = tilt.swings[k] > 0 ? effect.gains[k] * moment - square(shift)
                                          : Moments::of(search.plain[k]).variance();
        // The search's paths have no jumps, so its gains are only those of a part.
        if (scheme.spec().jumps.usual > 0 && !unresolved.has(k))
            plain = study.pilot.largest_variance(k);
        const double scale =
            study.target.has_tolerance() ? study.target.tolerance(k, mean) : std::abs(mean);
        before = std::max(before, ratio(std::sqrt(std::max(plain, 0.0)), scale));
        after = std::max(after, ratio(std::sqrt(variance), scale));
    }
    return square(before) > kLeastGain * square(after) ? std::optional(tilt) : std::nullopt;
}

}  // namespace

std::optional<FittedTilt> find_tilt(Study& study, Key key) {
    const Facts& facts = study.facts;
    const auto* scheme = dynamic_cast<const PathScheme*>(study.problem.scheme);
    if (scheme == nullptr || !facts.search_level) return {};
    const Numbers kurtoses = each(facts.outputs, [&](Index k) {
        const Variation values(study.pilot.values, k);
        const double masked = ratio(1, study.examination().masked_chances[k], kInfinity);
        const double own = ratio(values.draws, values.effective(), kInfinity);
        return facts.constant.has(k) ? 0 : std::max(own, masked);
    });
    const Level level = *facts.search_level;
    const NoiseLayout& layout = scheme->spec().draws;
    const double cost = study.problem.cost({level});
    if (std::ranges::max(kurtoses) <= kRare || layout.brownian + layout.dated == 0 ||
        scheme->steps(level) * layout.rows() > kMostNormals ||
        !is_worth_a_search(study, kurtoses, cost)) {
        return {};
    }
    std::optional<Search> search;
    std::optional<FittedTilt> found;
    try {
        search.emplace(study.problem, *scheme, level, key);
        if (search->start(searched_outputs(facts, kurtoses, search->plain)))
            found = tried(study, *scheme, *search, key);
    } catch (const NonFinite&) {
        found.reset();  // that path lay far beyond those that the run will draw
    }
    study.other_work += ((search ? search->paths : 0) + kTrialPaths) * cost;
    return found;
}

}  // namespace umc::plan
