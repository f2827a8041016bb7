#include "chains/tuning.hpp"

#include "chains/approximation.hpp"
#include "chains/demand.hpp"

namespace umc::chains {
namespace {

// So many starts are looked at for further modes: the first figure, or one for so many of the
// job's independent draws, up to the last figure.
constexpr double kFewestLooks = 2048, kDrawsPerLook = 32, kMostLooks = 0x1p15;
// A stage has at least so many pairs, and so many for each dimension or mode.
constexpr Index kFewestPairs = 128, kPairsEach = 8;
// Its lag is the time in which this share of the last stage's pairs met, within these bounds.
constexpr double kStageQuantile = 0.9, kShortestStage = 6, kLongestStage = 4096;
// It is the first factor larger than the last. One that is likely to end the tuning may be larger
// by the second, and has the third as its margin.
constexpr double kStageGrowth = 1.5, kFinalGrowth = 12, kFinalMargin = 1.5;
// It waits so many lags for a pair, or so many times as long as a sound design may take.
constexpr double kStagePatience = 4;
// The fit gets about so many of its steps, and so many more for each entry of a covariance. A
// proposal that had less than this chance says nothing of the posterior.
constexpr double kMostPoints = 4096, kPointsEach = 4, kLeastChance = 1e-6;
// Refused proposals are points too, so a sample is worth this many times the chains' own draws.
constexpr double kSampleGain = 3;
// The run starts from so many of the last stage's points.
constexpr Index kMostStarts = 2048;
// Stages go on until they have taken this share of the work that a perfect fit would save. With
// such a fit, an independent draw would still take about so many steps.
constexpr double kTuningShare = 0.5, kBestStepsPerDraw = 2;
// The tuning ends after so many evaluations, and so many more for each entry of a covariance, or
// one for each draw of the job if that is more. Of a budget it takes this share at most.
constexpr double kMostWork = 0x1p22, kWorkEach = 0x1p10, kBudgetShare = 1.0 / 3;
// The independence proposal starts with the first chance. It keeps the second, since it alone moves
// between modes, and the local steps keep the third, with which they explore beyond the fit.
constexpr double kFirstIndependence = 0.75, kLeastIndependence = 0.15, kLeastLocal = 0.08;
// A chain is stuck where its log weight is this far above the mean.
constexpr double kStuck = 1.5;
// The shortest run has the first number of copies. Windows are sized for a run of the second.
constexpr double kFewestCopies = 100, kAmpleCopies = 256;
// A mode must be visited so often for its share to be known. That may take so many steps at most.
constexpr double kVisits = 20, kLongestRun = 0x1p26;

std::int64_t whole(double steps) { return static_cast<std::int64_t>(std::ceil(steps)); }

// Returns chances that follow a power of the rate at which each proposal, from `first` on, made a
// chain forget its place. One that was never accepted keeps a little.
Numbers chances_by_merit(const Acceptance& counts, Index first, double power) {
    const Numbers merits = each(counts.tried.size(), [&](Index kind) {
        const double forgotten = kind == 0 ? 1 : 1 - std::sqrt(1 - square(kStepSizes[kind - 1]));
        const double accepted =
            (counts.accepted[kind] + kStepSizes.back()) / (counts.tried[kind] + 1);
        return kind < first ? 0 : std::pow(forgotten * accepted, power);
    });
    return each(merits.size(), [&](Index kind) { return merits[kind] / sum(merits); });
}

// Each chain of a crowd takes a lag's steps, and is then coupled to where another began. The steps
// are a sample for the next fit, and the meetings say how good the design is.
struct Stage {
    Stage(Posterior& posterior, const Design& design, const std::vector<Point>& crowd, double steps,
          double harmless_mass, Variates& random)
        : lag(steps),
          exposure(real(crowd.size()) * lag),
          patience(
              std::min(kStagePatience * std::max(lag, harmless_mass * exposure), real(kPatience))),
          met{whole(lag)} {
        std::vector<Point> others(crowd.size());
        for (Point& own : others) own = crowd[random.below(crowd.size())];
        const double points = kMostPoints + kPointsEach * square(real(posterior.dimension));
        const double spacing = std::max(exposure / points, 1.0), before = posterior.work;
        // A proposal counts by its chance of being accepted, so that thin tails have points too.
        const auto offered = [&](const Point& from, const Point& to, double chance) {
            if (spacing * random.uniform() > 1) return;
            if (chance > kLeastChance) sample.add(to, chance);
            if (random.uniform() > chance) sample.add(from, 1);
        };
        pairs = run_pairs(posterior, design, {whole(lag), 0, whole(patience)}, crowd, others,
                          random, {{}, offered});
        met.merge({0, pairs.times, posterior.work - before});
        double waited = 0, meetings = 0;
        for (Index i = 0; i < crowd.size(); ++i) {
            const double time = std::min(pairs.times[i], patience);
            waited += time, meetings += std::isfinite(pairs.times[i]);
            // Where a chain was stuck, the posterior has mass for all the time that it stayed.
            if (time > 2 * lag) sample.add(pairs.led[i], time / spacing);
        }
        steps_per_draw = std::max(2 * waited / std::max(meetings, 1.0) - 1, 1.0);
        sample.worth = std::min(kSampleGain * spacing / std::min(steps_per_draw, lag), 1.0);
    }

    [[nodiscard]] std::span<const Point> some_points() const {
        return std::span(pairs.led).first(std::min(pairs.led.size(), kMostStarts));
    }

    double lag;
    double exposure;  // the steps in which a chain could have got stuck
    double patience;
    Meetings met;
    Paired pairs;
    Sample sample;
    double steps_per_draw = 0;  // about so many steps are worth one independent draw
};

class Tuner {
  public:
    Tuner(Posterior& posterior, const Target& target, Variates& random)
        : posterior_(posterior),
          target_(target),
          random_(random),
          deadline_(now() + kBudgetShare * target.max_time),
          search_(posterior, random) {}

    Tuned run() {
        search_.extend(static_cast<Index>(kFewestLooks));
        start_from_modes();
        while (true) {
            const double looks = std::min(demand_.draws / kDrawsPerLook, kMostLooks);
            if (looks > 2 * real(search_.looked_at) && search_.extend(static_cast<Index>(looks)))
                start_from_modes();
            const double saving = demand_.draws * (stage_->steps_per_draw - kBestStepsPerDraw);
            if (is_sound() && staged_ >= kTuningShare * saving) return finished();
            if (is_out_of_means()) return finished();
            improve();
        }
    }

  private:
    // A place that holds a chain for t steps, and that none entered in n, has about t / n of the
    // mass at most. So a stage must be long beside its slowest pair. If times have a power tail
    // that hides mass, the slowest grows as fast as the stage does, and no stage is long enough.
    [[nodiscard]] double needed_exposure() const {
        return stage_->met.times.back() / demand_.harmless_mass();
    }
    [[nodiscard]] bool is_sound() const { return stage_->exposure >= needed_exposure(); }

    // Returns whether there is no room for another stage. If time is what ran out, the run will be
    // shorter than was planned for, and asks less.
    bool is_out_of_means() {
        if (now() > deadline_) {
            target_.max_work = std::min(target_.max_work, posterior_.work / kBudgetShare);
            demand_ = {posterior_, target_, stage_->some_points(), stage_->steps_per_draw};
            return is_cut_ = true;
        }
        const double most =
            std::max(kMostWork + kWorkEach * square(real(posterior_.dimension)), demand_.draws);
        // A sound design may yield to a budget. An unsound one would waste it.
        const double share = is_sound() ? kBudgetShare : 1 - kBudgetShare;
        const double next = posterior_.work + kStageGrowth * stage_->met.work;
        is_cut_ = next > share * target_.max_work;
        return is_cut_ || next > most;
    }

    void run_stage(const std::vector<Point>& crowd, double lag) {
        design_.fit = approximation_->whole();
        stage_.emplace(posterior_, design_, crowd, lag, demand_.harmless_mass(), random_);
        staged_ += stage_->met.work;
        demand_ = {posterior_, target_, stage_->some_points(), stage_->steps_per_draw};
    }

    // Every mode gets chains. One that the mixture has no room for then keeps pairs from meeting.
    void start_from_modes() {
        const std::vector<Mode>& modes = search_.modes;
        approximation_.emplace(modes);
        std::vector<Point> crowd(
            std::max(kFewestPairs, kPairsEach * std::max(posterior_.dimension, modes.size())));
        for (Index i = 0; i < crowd.size(); ++i) crowd[i] = modes[i % modes.size()].point;
        design_.usual.assign(1 + kStepSizes.size(), (1 - kFirstIndependence) / kStepSizes.size());
        design_.usual[0] = kFirstIndependence;
        design_.rescue = design_.usual, design_.stuck = kInfinity, staged_ = 0;
        run_stage(crowd, kShortestStage);
    }

    // Fits the design to the last stage, and runs the next.
    void improve() {
        Stage& last = *stage_;
        design_.stuck =
            kStuck + approximation_->refit(last.sample, posterior_, demand_.harmless_mass());
        // Stuck chains are in unlike places, so their steps are spread more evenly over the sizes.
        design_.rescue = chances_by_merit(last.pairs.rescue, 1, 0.5);
        design_.usual.assign(design_.usual.size(), kLeastLocal / kStepSizes.size());
        design_.usual[0] = kLeastIndependence;
        add_to(design_.usual, 1 - kLeastIndependence - kLeastLocal,
               chances_by_merit(last.pairs.usual, 0, 2));

        const double usual = last.met.quantile(kStageQuantile),
                     enough = kFinalMargin * needed_exposure();
        const bool may_end = usual <= last.lag && enough <= kFinalGrowth * last.exposure;
        const double exposure =
            may_end ? std::max(enough, last.exposure) : kStageGrowth * last.exposure;
        const double lag = std::clamp(usual, kShortestStage, std::min(2 * last.lag, kLongestStage));
        std::vector<Point> crowd = std::move(last.pairs.led);
        for (Index i = 0; real(crowd.size()) * lag < exposure; ++i)
            crowd.push_back(Point(crowd[i]));
        run_stage(crowd, lag);
    }

    // Returns the steps that it takes to visit every mode that matters.
    double visiting_steps() {
        double lightest = 1;
        for (const Mode& mode : search_.modes) {
            const double share = share_of(mode, search_.modes);
            if (share < lightest && demand_.is_moved_by(share, posterior_.f({mode.point.at})))
                lightest = share;
        }
        return kVisits * stage_->steps_per_draw / lightest;
    }

    // The lag outlasts the slowest pair. The window is no longer than the job needs, since an error
    // bar far under the tolerance would make the mass that was harmless count. But even the
    // shortest run must visit every mode that matters.
    Tuned finished() {
        const Stage& last = *stage_;
        const double visiting = visiting_steps();
        std::optional<Doubt> doubt;
        if (visiting > kLongestRun) doubt = Doubt::light_mode;
        if (!is_sound()) doubt = is_cut_ ? Doubt::short_budget : Doubt::stuck;
        const double lag = std::clamp(last.met.times.back(), last.lag, last.patience);
        const double copies = target_.has_tolerance() || !target_.has_n()
                                  ? kAmpleCopies
                                  : std::max(target_.n, kFewestCopies);
        const double window = std::max(
            std::min(demand_.draws * last.steps_per_draw / copies, real(kWindowLags) * lag),
            std::min(visiting, kLongestRun) / kFewestCopies);
        design_.starts.assign(last.some_points().begin(), last.some_points().end());
        const Timing timing{whole(lag), whole(window), patience_after(lag)};
        return {design_, timing, last.met, posterior_.work, search_.modes.size(), doubt};
    }

    Posterior& posterior_;
    Target target_;
    Variates& random_;
    double deadline_;
    ModeSearch search_;
    std::optional<Approximation> approximation_;
    Design design_;
    std::optional<Stage> stage_;  // the last one
    double staged_ = 0;           // the work of them all
    Demand demand_;
    bool is_cut_ = false;  // by a budget
};

}  // namespace

Tuned tune(Posterior& posterior, const Target& target, Variates& random) {
    return Tuner(posterior, target, random).run();
}

}  // namespace umc::chains
