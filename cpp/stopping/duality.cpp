#include "stopping/duality.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "estimators/units.hpp"
#include "scheme/path_sampler.hpp"

namespace umc::stopping {
namespace {

// An estimate's error is kept this many times smaller than its distance from mattering. It then
// adds 7e-6 of that error to a maximum, on average.
constexpr double kClear = 4;
// It need not be smaller than this part of the path's gap so far, which it raises by less.
constexpr double kLoose = 8;
constexpr double kFewestPaths = 16;
// Few estimates need many paths, so each may have this many times an even share of the work.
constexpr double kUneven = 4;
constexpr double kPilotShare = 1.0 / 4;  // of the fresh paths, and the most by which a pilot grows

// Outer paths are drawn in units of kOuterPaths, and at first in kFirstUnits units.
constexpr std::size_t kOuterPaths = 64, kFirstUnits = 4;
// They go on until kEnoughPaying have had a date on which exercise pays, and the standard error is
// kPrecision of the gap or of the tolerance. With fewer than kFewestPaying there is no bound.
constexpr double kEnoughPaying = 256, kPrecision = 1.0 / 6, kFewestPaying = 32;

// What some outer paths have shown.
struct Sample {
    Moments gaps;
    double largest = 0, paying = 0, work = 0;
    double decisions = 0, gain_sizes = 0;  // their number, and the sum of the sizes of their gains

    void add(const Sample& other) {
        gaps.merge(other.gaps);
        largest = std::max(largest, other.largest), paying += other.paying, work += other.work;
        decisions += other.decisions, gain_sizes += other.gain_sizes;
    }
    [[nodiscard]] double error() const { return std::sqrt(gaps.variance() / gaps.size()); }
    // A good policy errs so seldom that the worst of its errors may be yet to come.
    [[nodiscard]] double unseen() const {
        return (largest + gain_sizes / std::max(decisions, 1.0)) / gaps.size();
    }
    [[nodiscard]] bool will_do(const Duality& duality) const {
        const bool is_precise =
            std::max(error(), unseen() / 2) <= kPrecision * std::max(gaps.mean, duality.tolerance);
        return (is_precise && paying >= kEnoughPaying) || work >= duality.most_work;
    }
};

// An outer path.
struct Outer {
    double cushion = 0, largest = 0;
    bool has_paid = false;
};

// One on which exercise pays now, and the gains of its inner paths so far.
struct Branch {
    std::size_t lane;
    double reward;
    bool holds;
    std::size_t wanted = 0;
    double count = 0, sum = 0, squares = 0;
};

double most_paths(const Stages& stages, const Duality& duality) {
    const std::size_t steps = kFirstUnits * kOuterPaths * stages.ends.size() * stages.ends.back();
    // Exercise pays on about half of the dates, and an inner path takes about half of the steps.
    const double even = 4 * duality.most_work / static_cast<double>(steps);
    const bool affords_fewest = even >= 3 * kFewestPaths;  // for a pilot and afresh
    return std::clamp(affords_fewest ? kUneven * even : even / 2, 1.0, 0x1p30);
}

class Nesting {
  public:
    Nesting(const Stages& stages, const Duality& duality, const Cancel& cancel)
        : stages_(stages),
          duality_(duality),
          stride_(stages.scheme->stride()),
          most_(most_paths(stages, duality)),
          outer_(*stages.scheme, cancel),
          inner_(*stages.scheme, cancel) {}

    Sample unit(Stream& stream) {
        Sample found;
        std::array<Outer, kOuterPaths> paths{};
        outer_.begin(kOuterPaths, 0, stream);
        for (std::size_t date = 0; date + 1 < stages_.ends.size(); ++date) {
            outer_.advance(stages_.ends[date], stream);
            branch_out(date);
            size_samples(date, paths, stream);
            draw(date, stream);
            for (const Branch& branch : branches_) {
                Outer& path = paths[branch.lane];
                const double gain = branch.sum / branch.count;
                path.has_paid = true;
                found.decisions += 1, found.gain_sizes += std::abs(gain);
                path.largest = std::max(path.largest, (branch.holds ? gain : 0) - path.cushion);
                path.cushion += branch.holds ? 0 : gain;
            }
        }
        outer_.finish(stream);
        std::array<double, kOuterPaths> gaps{};
        for (std::size_t i = 0; i < kOuterPaths; ++i) {
            // On the last date the policy is right, so its term is minus the cushion.
            gaps[i] = std::max(paths[i].largest, -paths[i].cushion) * weight(outer_, i);
            found.paying += paths[i].has_paid ? 1 : 0;
        }
        found.gaps = checked_moments(gaps.data(), kOuterPaths, 0);
        found.largest = std::ranges::max(gaps);
        found.work = outer_.take_work() + inner_.take_work();
        return found;
    }

  private:
    static double weight(PathSampler& sampler, std::size_t lane) {
        return sampler.weights() != nullptr ? sampler.weights()[lane] : 1;
    }

    void branch_out(std::size_t date) {
        const double* values = outer_.value(0);
        branches_.clear();
        for (std::size_t lane = 0; lane < kOuterPaths; ++lane) {
            const double reward = stages_.factors[date] * values[kReward * stride_ + lane];
            if (reward != 0)
                branches_.push_back({lane, reward, values[kHolds * stride_ + lane] != 0});
        }
        rows_ = outer_.carried();
        for (const std::size_t row : duality_.policy_rows) {
            std::fill_n(rows_[row], kOuterPaths, stages_.scheme->spec().initial_state[row]);
        }
    }

    [[nodiscard]] double needed(const Branch& branch, const Outer& path) const {
        const double gain = branch.sum / branch.count;
        const double variance = std::max(branch.squares / branch.count - gain * gain, 0.0);
        const double room = path.largest + path.cushion + (branch.holds ? -gain : gain);
        const double distance = std::abs(room) - std::sqrt(variance / branch.count);
        const double error = std::max({distance / kClear, path.largest / kLoose, duality_.noise});
        return std::min(std::max(variance / (error * error), kFewestPaths), most_);
    }

    // Leaves each branch wanting its fresh paths. The pilot's would bias an estimate that they
    // size.
    void size_samples(std::size_t date, std::span<const Outer> paths, Stream& stream) {
        for (Branch& branch : branches_)
            branch.wanted = static_cast<std::size_t>(std::min(2 * kFewestPaths, most_));
        while (std::ranges::any_of(branches_, &Branch::wanted)) {
            draw(date, stream);
            for (Branch& branch : branches_) {
                const double pilot = kPilotShare * needed(branch, paths[branch.lane]);
                const double more = std::min(pilot, branch.count / kPilotShare) - branch.count;
                branch.wanted = more > branch.count / 2 ? static_cast<std::size_t>(more) : 0;
            }
        }
        for (Branch& branch : branches_) {
            const auto wanted = static_cast<std::size_t>(needed(branch, paths[branch.lane]));
            branch = {branch.lane, branch.reward, branch.holds, wanted};
        }
    }

    // Draws what the branches want, with the paths of several in one block.
    void draw(std::size_t date, Stream& stream) {
        const std::size_t block = stages_.scheme->block();
        owners_.clear();
        for (Branch& branch : branches_) {
            while (branch.wanted > 0) {
                const std::size_t taken = std::min(branch.wanted, block - owners_.size());
                owners_.insert(owners_.end(), taken, &branch);
                branch.wanted -= taken;
                if (owners_.size() == block) flush(date, stream);
            }
        }
        if (!owners_.empty()) flush(date, stream);
    }

    void flush(std::size_t date, Stream& stream) {
        const std::size_t count = owners_.size();
        inner_.begin(count, stages_.ends[date], stream);
        const std::vector<double*> rows = inner_.carried();
        for (std::size_t row = 0; row < rows.size(); ++row) {
            for (std::size_t i = 0; i < padded(count); ++i) {
                rows[row][i] = rows_[row][owners_[std::min(i, count - 1)]->lane];
            }
        }
        inner_.finish(stream);
        const double* paid = inner_.value(0) + kPaid * stride_;
        for (std::size_t i = 0; i < count; ++i) {
            Branch& branch = *owners_[i];
            const double gain = (branch.reward - paid[i]) * weight(inner_, i);
            branch.count += 1, branch.sum += gain, branch.squares += gain * gain;
            if (!std::isfinite(branch.squares)) throw NonFinite(0);
        }
        owners_.clear();
    }

    const Stages& stages_;
    const Duality& duality_;
    std::size_t stride_;
    double most_;  // inner paths of one estimate
    PathSampler outer_, inner_;
    std::vector<double*> rows_;  // that the outer paths carry
    std::vector<Branch> branches_;
    std::vector<Branch*> owners_;  // of the inner paths in the next block
};

}  // namespace

Gap duality_gap(const Stages& stages, const Duality& duality, Key key, const Threads& threads) {
    stages.check(kDualOutputs);
    const std::size_t state = stages.scheme->spec().initial_state.size();
    if (stages.scheme->block() < kOuterPaths || !(duality.noise > 0) ||
        std::ranges::any_of(duality.policy_rows, [&](std::size_t row) { return row >= state; })) {
        throw std::invalid_argument("invalid duality");
    }
    Sample all;
    for (std::size_t done = 0; done == 0 || !all.will_do(duality);) {
        std::vector<Sample> parts(std::max(done / 2, kFirstUnits));
        for_each_unit(parts.size(), threads, [&](const Cancel& cancel) {
            return
                [&, nesting = std::make_shared<Nesting>(stages, duality, cancel)](std::size_t i) {
                    Stream stream(key, 0, 0, done + i);
                    parts[i] = nesting->unit(stream);
                };
        });
        for (const Sample& part : parts) all.add(part);
        done += parts.size();
    }
    const double bound = all.gaps.mean + 2 * all.error() + all.unseen();
    return {all.paying >= kFewestPaying ? bound : HUGE_VAL, all.work};
}

}  // namespace umc::stopping
