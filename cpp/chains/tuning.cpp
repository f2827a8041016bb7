#include "chains/tuning.hpp"

#include "chains/approximation.hpp"
#include "chains/demand.hpp"
#include "chains/stage.hpp"

namespace umc::chains {
namespace {

// The search for further modes looks at one start for every kDrawsPerLook of the job's independent
// draws, within these bounds.
constexpr double kFewestLooks = 2048, kDrawsPerLook = 32, kMostLooks = 0x1p15;
// A stage has at least kFewestPairs pairs, and kPairsEach for each dimension or mode.
constexpr Index kFewestPairs = 128, kPairsEach = 8;
// Its lag is the time in which this share of the last stage's pairs met, within these bounds.
constexpr double kStageQuantile = 0.9, kShortestStage = 6, kLongestStage = 4096;
// But it is longer if its crowd would otherwise hold more than this many numbers.
constexpr double kLargestCrowd = 0x1p22;
// A stage is kStageGrowth times larger than the last. One that is likely to end the tuning may be
// larger by kFinalGrowth, and has kFinalMargin as its margin.
constexpr double kStageGrowth = 1.5, kFinalGrowth = 12, kFinalMargin = 1.5;
// Stages go on until they have taken the share kTuningShare of the work that a perfect fit would
// save. With such a fit, an independent draw would still take about kBestStepsPerDraw steps.
constexpr double kTuningShare = 0.5, kBestStepsPerDraw = 2;
// The tuning ends after kMostWork evaluations, and kWorkEach more for each entry of a covariance,
// or after kMostJobs times the job if that is more. Of a budget it takes kBudgetShare at most.
constexpr double kMostWork = 0x1p22, kWorkEach = 0x1p10, kMostJobs = 3, kBudgetShare = 1.0 / 3;
// The independence proposal starts with the chance kFirstIndependence. It keeps kLeastIndependence,
// since it alone moves between modes, and the local steps keep kLeastLocal, with which they explore
// beyond the fit.
constexpr double kFirstIndependence = 0.75, kLeastIndependence = 0.15, kLeastLocal = 0.08;
// Chances follow these powers of the mean squared move. The best kind should get most of the usual
// steps, but stuck chains are in unlike places, so theirs are spread more evenly.
constexpr double kUsualPower = 2, kRescuePower = 0.5;
// On a normal target, the best random walk takes steps of this over the root of the dimension.
constexpr double kBestWalk = 2.38;
// The shortest run has kFewestCopies. Windows are sized for a run of kAmpleCopies.
constexpr double kFewestCopies = 100, kAmpleCopies = 256;
// A mode must be visited kVisits times for its share to be known. That may take kLongestRun steps
// at most.
constexpr double kVisits = 20, kLongestRun = 0x1p26;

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
        const double job = demand_.draws * (stage_->met.all_met() ? stage_->steps_per_draw : 1);
        const double most =
            std::max(kMostWork + kWorkEach * square(real(posterior_.dimension)), kMostJobs * job);
        // A sound design may yield to a budget. An unsound one would waste it.
        const double share = is_sound() ? kBudgetShare : 1 - kBudgetShare;
        const double next = posterior_.work + kStageGrowth * stage_->met.work;
        is_cut_ = next > share * target_.max_work;
        return is_cut_ || next > most;
    }

    void take_fit() {
        design_.fit = approximation_->whole();
        design_.walk =
            approximation_->factor().scaled(kBestWalk / std::sqrt(real(posterior_.dimension)));
    }

    void run_stage(const std::vector<Point>& crowd, double lag) {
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
        design_.usual.assign(kKinds, (1 - kFirstIndependence) / (kKinds - 1));
        design_.usual[0] = kFirstIndependence;
        design_.rescue = design_.usual, design_.stuck = kInfinity, staged_ = 0;
        take_fit();
        // In many dimensions a mode is no typical point, so the first steps are not sampled.
        const Timing burn_in{whole(kShortestStage), 0, 0};
        crowd = run_pairs(posterior_, design_, burn_in, crowd, crowd, random_, {}).led;
        run_stage(crowd, kShortestStage);
    }

    // Fits the design to the last stage, and runs the next.
    void improve() {
        Stage& last = *stage_;
        design_.stuck = approximation_->refit(last.sample, posterior_, demand_.harmless_mass());
        take_fit();
        design_.rescue = last.rescue.chances(1, kRescuePower);
        design_.usual.assign(design_.usual.size(), kLeastLocal / (kKinds - 1));
        design_.usual[0] = kLeastIndependence;
        add_to(design_.usual, 1 - kLeastIndependence - kLeastLocal,
               last.usual.chances(0, kUsualPower));

        const double usual = last.met.quantile(kStageQuantile);
        const double enough = kFinalMargin * needed_exposure();
        const bool may_end = usual <= last.lag && enough <= kFinalGrowth * last.exposure;
        const double exposure =
            may_end ? std::max(enough, last.exposure) : kStageGrowth * last.exposure;
        const double lag =
            std::max(std::clamp(usual, kShortestStage, std::min(2 * last.lag, kLongestStage)),
                     std::ceil(exposure * real(posterior_.dimension) / kLargestCrowd));
        std::vector<Point> crowd = std::move(last.led);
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
