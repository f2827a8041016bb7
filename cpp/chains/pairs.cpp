#include "chains/pairs.hpp"

namespace umc::chains {
namespace {

// This many pairs run at once. As one ends, the next takes its place.
constexpr Index kWidth = 1024;
// A call on this few points takes hardly longer than on one. So when fewer pairs are left, each
// proposes several moves from where it stands, of which those after an accepted one are discarded.
constexpr Index kLeastCall = 64;
// f is called on about kNumbersForF numbers at once, and undefined proposals are checked in groups.
constexpr Index kNumbersForF = 1 << 15, kUndefinedAtOnce = 256;

struct Chain : Place {
    double steps = 0;  // for which the point has counted so far, in the window and the correction
};

struct Pair {
    Index number = 0;
    Chain x, y;
    std::int64_t step = 0;  // of the follower, which is negative while the leader takes its lead
    bool is_apart = true;
    Index refusals = 0;  // the steps since either chain moved
    Index proposed = 0;  // the moves that wait for their densities

    [[nodiscard]] bool is_coupled() const { return is_apart && step >= 0; }
};

// What is proposed to one chain.
struct Offer {
    Index kind = 0;
    Point point;
    Index place = 0;  // in the batch, which the two chains share if they are offered one point
};

struct Move {
    Offer x, y;
};

class Runner {
  public:
    Runner(Posterior& posterior, const Design& design, const Timing& timing, Variates& random,
           const Visitor& visit)
        : posterior_(posterior), kernel_(design), timing_(timing), random_(random), visit_(visit) {}

    Paired run(std::vector<Point> leaders, std::vector<Point> followers) {
        const Index n = leaders.size();
        found_.times.assign(n, kInfinity), found_.led.resize(n),
            pairs_.reserve(std::min(n, kWidth));
        for (Index next = 0; next < n || !pairs_.empty();) {
            const Index count = std::min(n - next, kWidth - pairs_.size());
            begin(next, std::span(leaders).subspan(next, count),
                  std::span(followers).subspan(next, count));
            next += count;
            propose();
            decide();
            std::erase_if(pairs_, [&](Pair& pair) { return is_over(pair) && (end(pair), true); });
            if (undefined_.size() >= kUndefinedAtOnce)
                posterior_.require_out_of_reach(std::exchange(undefined_, {}));
        }
        posterior_.require_out_of_reach(std::move(undefined_));
        return std::move(found_);
    }

  private:
    void begin(Index first, std::span<Point> leaders, std::span<Point> followers) {
        batch_.values.clear();
        for (Index i = 0; i < leaders.size(); ++i)
            batch_.add(leaders[i].at), batch_.add(followers[i].at);
        kernel_.read(batch_, 2 * leaders.size(), readings_);
        for (Index i = 0; i < leaders.size(); ++i) {
            Pair& pair = pairs_.emplace_back();
            pair.number = first + i, pair.step = -timing_.lag;
            pair.x.point = std::move(leaders[i]), pair.y.point = std::move(followers[i]);
            readings_.copy(2 * i, pair.x.reading), readings_.copy(2 * i + 1, pair.y.reading);
        }
    }

    [[nodiscard]] bool is_over(const Pair& pair) const {
        return pair.step >= std::max(timing_.window, pair.is_apart ? timing_.patience : 0);
    }

    void propose() {
        Index used = 0, points = 0;
        batch_.values.clear();
        for (Pair& pair : pairs_) {
            // At most half of the evaluations are wasted, and the follower sets out on time.
            pair.proposed = std::clamp<Index>(kLeastCall / pairs_.size(), 1, 1 + pair.refusals);
            if (pair.step < 0)
                pair.proposed = std::min(pair.proposed, static_cast<Index>(-pair.step));
            moves_.resize(std::max(moves_.size(), used + pair.proposed));
            for (Move& move : std::span(moves_).subspan(used, pair.proposed)) {
                draw(pair, move);
                batch_.add(move.x.point.at), move.x.place = move.y.place = points++;
                if (!pair.is_coupled() || move.x.point.at == move.y.point.at) continue;
                batch_.add(move.y.point.at), move.y.place = points++;
            }
            used += pair.proposed;
        }
        const Numbers logs = posterior_.logs(batch_);
        kernel_.read(batch_, points, readings_);
        for (Move& move : std::span(moves_).first(used))
            move.x.point.log_density = logs[move.x.place],
            move.y.point.log_density = logs[move.y.place];
    }

    void draw(const Pair& pair, Move& move) {
        auto& [x, y] = move;
        const double uniform = random_.uniform();
        x.kind = kernel_.choose(pair.x.log_weight(), uniform);
        if (pair.is_coupled()) {
            y.kind = kernel_.choose(pair.y.log_weight(), uniform);
            if (x.kind == y.kind)
                return kernel_[x.kind].draw_pair(pair.x, pair.y, x.point.at, y.point.at, random_);
            kernel_[y.kind].draw(pair.y, y.point.at, random_);
        }
        kernel_[x.kind].draw(pair.x, x.point.at, random_);
    }

    void decide() {
        Index used = 0;
        for (Pair& pair : pairs_) {
            for (Move& move : std::span(moves_).subspan(used, pair.proposed)) {
                if (is_over(pair) || take_step(pair, move)) break;
            }
            used += pair.proposed;
        }
    }

    // Returns whether the pair is no longer as its other moves were proposed for.
    bool take_step(Pair& pair, Move& move) {
        const bool is_coupled = pair.is_coupled();
        pair.x.steps += pair.step >= 0 && pair.step < timing_.window;
        if (is_coupled) {
            // The weight is the number of steps of the window that lie a whole number of lags
            // before this one.
            const std::int64_t past = std::max<std::int64_t>(pair.step - timing_.window, 0);
            const double weight = real(pair.step / timing_.lag - past / timing_.lag);
            pair.x.steps += weight, pair.y.steps -= weight;
        }
        const double uniform = random_.uniform(), chance = chance_of(pair.x, move.x);
        if (pair.step < 0 && visit_.offered)
            visit_.offered({pair.number, move.x.kind, pair.x, move.x.point, chance});
        const bool x_moves = uniform < chance;
        const bool y_moves = is_coupled && uniform < chance_of(pair.y, move.y);
        if (x_moves) accept(pair, pair.x, move.x);
        if (y_moves) accept(pair, pair.y, move.y);
        if (++pair.step == 0) found_.led[pair.number] = pair.x.point;
        pair.refusals = x_moves || y_moves ? 0 : pair.refusals + 1;
        note_meeting(pair);
        return x_moves || y_moves;
    }

    double chance_of(const Chain& chain, const Offer& offer) {
        if (std::isnan(offer.point.log_density))
            undefined_.emplace_back(chain.point, offer.point.at);
        if (!std::isfinite(offer.point.log_density)) return 0;
        return kernel_.acceptance(offer.kind, chain, offer.point,
                                  readings_.log_densities[offer.place]);
    }

    void accept(const Pair& pair, Chain& chain, Offer& offer) {
        require_bounded(offer.point.at);
        hand_over(pair, chain);
        std::swap(chain.point, offer.point);
        readings_.copy(offer.place, chain.reading);
    }

    void note_meeting(Pair& pair) {
        if (!pair.is_coupled() || pair.x.point.at != pair.y.point.at) return;
        pair.is_apart = false;
        found_.times[pair.number] = real(pair.step);
    }

    void hand_over(const Pair& pair, Chain& chain) {
        if (visit_.held && chain.steps != 0) visit_.held(pair.number, chain.point, chain.steps);
        chain.steps = 0;
    }

    void end(Pair& pair) { hand_over(pair, pair.x), hand_over(pair, pair.y); }

    Posterior& posterior_;
    Kernel kernel_;
    Timing timing_;
    Variates& random_;
    const Visitor& visit_;
    std::vector<Pair> pairs_;
    std::vector<Move> moves_;
    Batch batch_;
    Readings readings_;
    std::vector<std::pair<Point, Numbers>> undefined_;
    Paired found_;
};

// Sums f over weighted points. Each copy is summed about its first value, so that an f which is
// constant gives that constant exactly, and not a spread of rounding errors.
class WeightedSums {
  public:
    WeightedSums(Posterior& posterior, Index copies)
        : posterior_(posterior), firsts_(copies), sums_(copies) {}

    void add(Index copy, const Numbers& point, double weight) {
        points_.add(point), weights_.emplace_back(copy, weight);
        if (points_.values.size() >= kNumbersForF) flush();
    }

    // The weights of each copy must add up to 1.
    Numbers means() {
        flush();
        Batch all;
        for (Index i = 0; i < sums_.size(); ++i) add_to(sums_[i], 1, firsts_[i]), all.add(sums_[i]);
        return std::move(all.values);
    }

  private:
    void flush() {
        if (weights_.empty()) return;
        const Numbers values = posterior_.f(points_);
        const Index outputs = values.size() / weights_.size();
        const double* own = values.data();
        for (const auto& [copy, weight] : weights_) {
            Numbers &first = firsts_[copy], &total = sums_[copy];
            if (first.empty()) first.assign(own, own + outputs), total.resize(outputs);
            for (Index k = 0; k < outputs; ++k) total[k] += weight * (own[k] - first[k]);
            own += outputs;
        }
        points_.values.clear(), weights_.clear();
    }

    Posterior& posterior_;
    Batch points_;
    std::vector<std::pair<Index, double>> weights_;
    Rows firsts_, sums_;
};

Paired run_fresh_pairs(Posterior& posterior, const Design& design, const Timing& timing, Index n,
                       Variates& random, const Visitor& visit) {
    const auto starts = [&] {
        if (design.starts.empty()) return posterior.starts(n, random);
        std::vector<Point> drawn(n);
        for (Point& own : drawn) own = design.starts[random.below(design.starts.size())];
        return drawn;
    };
    std::vector<Point> leaders = starts(), followers = starts();
    return run_pairs(posterior, design, timing, std::move(leaders), std::move(followers), random,
                     visit);
}

}  // namespace

Paired run_pairs(Posterior& posterior, const Design& design, const Timing& timing,
                 std::vector<Point> leaders, std::vector<Point> followers, Variates& random,
                 const Visitor& visit) {
    return Runner(posterior, design, timing, random, visit)
        .run(std::move(leaders), std::move(followers));
}

Meetings meetings_of(Posterior& posterior, const Design& design, const Timing& timing, Index n,
                     Variates& random) {
    const double before = posterior.work;
    Numbers times = run_fresh_pairs(posterior, design, timing, n, random, {}).times;
    return {timing.lag, std::move(times), posterior.work - before};
}

Copies copies_of(Posterior& posterior, const Design& design, const Timing& timing, Index n,
                 Variates& random) {
    WeightedSums sums(posterior, n);
    const auto held = [&](Index pair, const Point& point, double steps) {
        sums.add(pair, point.at, steps / real(timing.window));
    };
    const Numbers times = run_fresh_pairs(posterior, design, timing, n, random, {held, {}}).times;
    return {sums.means(), std::isinf(std::ranges::max(times))};
}

}  // namespace umc::chains
