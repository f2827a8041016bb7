#include "estimators/line_search.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "estimators/line_profile.hpp"
#include "scheme/path_sampler.hpp"

namespace umc {
namespace {

using line::Cell, line::Chase, line::kDeepest, line::kKept, line::kNarrow, line::normal_density,
    line::Profile;

// Cells start one standard deviation wide. Beyond this many on each side, the density is under
// 1e-18.
constexpr std::size_t kReach = 9;
// A discontinuity times its density is ignored below this share of its expression's mean deviation,
// which is beyond any error bar, or below this share of its largest value, which is rounding.
constexpr double kNegligible = 1e-7, kRounding = 1e-14;
// A claim's urgency is multiplied by this at each of its splits. One that is rough everywhere, as a
// slope that is all rounding is, then gives way to any other before two thirds of them are spent.
constexpr double kPatience = 0.9;
// A line has kSplits splits for everything else, which is enough for half a dozen discontinuities.
// Where memory limits it, it has one in kOneIn of those that fit.
constexpr std::size_t kSplits = 256, kOneIn = 3;
constexpr int kOctavesBelow = 8;  // the mean distance. The first octave also has all that is less

class Searcher {
  public:
    Searcher(const PathScheme& scheme, const Program& claims, const LineSearch& search,
             const Cancel& cancel)
        : search_(search),
          outputs_(scheme.outputs()),
          claims_(claims.outputs().size() / kClaimRows),
          stride_(scheme.stride()),
          n_(padded(std::clamp<std::size_t>(search.lines, 1, scheme.block()))),
          sampler_(scheme, cancel),
          directions_({0, 0}, 1, 0, 0),
          lines_(scheme, n_, search.along_sizes, directions_),
          executable_(claims, stride_),
          scratch_(executable_.registers() * stride_),
          claimed_(claims.outputs().size() * stride_),
          machine_(executable_, scratch_.data(), 1, 1),
          profiles_(n_),
          positions_(n_) {
        for (Profile& profile : profiles_) {
            profile.columns = outputs_ + kClaimRows * claims_;
            profile.queues.resize(claims_);
            profile.splits_left =
                static_cast<std::ptrdiff_t>(std::min(kSplits, search.splits / kOneIn));
        }
    }

    Findings run() {
        scan();
        set_thresholds();
        for (Profile& profile : profiles_) {
            for (std::size_t i = 0; i < profile.cells.size(); ++i) consider(profile, i);
        }
        std::size_t done = 0;
        while (done < search_.splits && split()) ++done;
        for (Profile& profile : profiles_) profile.set_weights(n_);
        return {octaves(), hidden(done == search_.splits)};
    }

  private:
    // Which numbers of a point belong to a claim.
    [[nodiscard]] std::size_t column(std::size_t claim, ClaimRow row) const {
        return outputs_ + kClaimRows * claim + row;
    }

    void simulate() {
        Stream stream({0, 0}, 0, 0, 0);
        sampler_.simulate(search_.level, n_, stream, lines_);
    }

    // Adds the point at `positions_` to every line.
    void draw() {
        lines_.move_to(positions_.data());
        simulate();
        const double* outputs = sampler_.value(0);
        sampler_.evaluate(machine_, claimed_.data());
        for (std::size_t i = 0; i < n_; ++i) {
            Profile& profile = profiles_[i];
            const bool is_sound = sampler_.is_sound(i);
            for (std::size_t k = 0; k < profile.columns; ++k) {
                const double value = k < outputs_ ? outputs[k * stride_ + i]
                                                  : claimed_.data()[(k - outputs_) * stride_ + i];
                profile.values.push_back(is_sound ? value : std::nan(""));
            }
        }
    }

    // Each line's cells start at a random offset, so that no feature hides between all their
    // points.
    void scan() {
        simulate();
        directions_.uniforms(positions_.data(), n_);
        for (std::size_t i = 0; i < n_; ++i) {
            positions_[i] -= kReach + 0.5;
            for (std::size_t k = 0; k < 2 * kReach; ++k) {
                profiles_[i].cells.push_back({{4 * k, 4 * k + 1, 4 * k + 2, 4 * k + 3, 4 * k + 4},
                                              positions_[i] + static_cast<double>(k),
                                              1});
            }
        }
        for (std::size_t point = 0; point <= 8 * kReach; ++point) {
            draw();
            for (double& position : positions_) position += 0.25;
        }
        for (Profile& profile : profiles_) profile.set_weights(n_);
    }

    // Calls visit(weight, value) for each finite value of a column.
    template <class Visit>
    void for_each_value(std::size_t column, Visit visit) const {
        for (const Profile& profile : profiles_) {
            for (std::size_t point = 0; point < profile.weights.size(); ++point) {
                const double value = profile.value(point, column);
                if (std::isfinite(value)) visit(profile.weights[point], value);
            }
        }
    }

    // The mean of a column, and its mean distance from that.
    [[nodiscard]] std::pair<double, double> spread(std::size_t column) const {
        double total = 0, mean = 0, distance = 0;
        for_each_value(column, [&](double weight, double y) {
            total += weight;
            mean += weight > 0 ? (y - mean) * weight / total : 0;
        });
        for_each_value(column, [&](double w, double y) { distance += w * std::abs(y - mean); });
        return {mean, distance};
    }

    void set_thresholds() {
        for (std::size_t claim = 0; claim < claims_; ++claim) {
            const std::size_t own = column(claim, kExpression);
            double least = kNegligible * spread(own).second;
            for_each_value(own, [&](double /*weight*/, double y) {
                least = std::max(least, kRounding * std::abs(y));
            });
            thresholds_.push_back(least);
        }
    }

    // How far a cell's roughness in a claim is over the threshold, or 0 if it is not.
    [[nodiscard]] double excess(const Profile& profile, const Cell& cell, std::size_t claim) const {
        const std::size_t expression = column(claim, kExpression);
        const double roughness = profile.roughness(cell, expression);
        const double least = std::min(roughness, profile.roughness_with_sibling(cell, expression));
        const double scale = cell.density / thresholds_[claim];
        return least * scale > 1 && cell.depth < kDeepest ? roughness * scale : 0;
    }

    [[nodiscard]] bool is_explained(const Profile& profile, const Cell& cell,
                                    std::size_t claim) const {
        return profile.changes(cell, column(claim, kBranches)) &&
               profile.roughness(cell, column(claim, kFrozen)) <
                   kKept * profile.roughness(cell, column(claim, kExpression));
    }

    // Queues a cell that is rough. A discontinuity that a comparison explains waits as long as a
    // kink would, or the dates of a note would use up all the splits.
    void consider(Profile& profile, std::size_t index) const {
        Cell& cell = profile.cells[index];
        cell.density = normal_density(std::clamp(0.0, cell.left, cell.at(1)));
        for (std::size_t claim = 0; claim < claims_; ++claim) {
            if (const double own = excess(profile, cell, claim); own > 0) {
                const double share = is_explained(profile, cell, claim) ? cell.width : 1;
                profile.queues[claim].waiting.emplace(own * share, index);
            }
        }
    }

    // Moves a chase, whose cell has been split, into the rougher half, or ends it.
    // The splits of a narrow edge are given back, and as many again for its corners, so that a
    // ladder of ramps is followed to its end.
    void follow(Profile& profile, Chase chase) const {
        const auto roughness = [&](std::size_t cell) {
            return profile.roughness(profile.cells[cell], column(chase.claim, kExpression));
        };
        const std::size_t first = profile.cells[chase.cell].first_half;
        chase.roughness = std::max(chase.roughness, roughness(chase.cell));
        chase.cell = roughness(first) > roughness(first + 1) ? first : first + 1;
        ++chase.halvings;
        --profile.splits_left;
        profile.queues[chase.claim].patience *= kPatience;
        const Cell& cell = profile.cells[chase.cell];
        const bool goes_on = roughness(chase.cell) >= kKept * chase.roughness &&
                             excess(profile, cell, chase.claim) > 0 &&
                             !is_explained(profile, cell, chase.claim);
        profile.chase = goes_on ? std::optional(chase) : std::nullopt;
        if (!goes_on && chase.halvings >= kNarrow && cell.depth < kDeepest) {
            profile.splits_left += std::ptrdiff_t{2} * chase.halvings;
            profile.last_narrow = chase;
        }
    }

    // Halves the cell that each line is chasing. False if no line has one.
    bool split() {
        for (Profile& profile : profiles_) {
            if (profile.splits_left > 0) profile.start_chase();
        }
        if (std::ranges::none_of(profiles_, [](const Profile& x) { return x.chase.has_value(); })) {
            return false;
        }
        for (const double share : {0.125, 0.375, 0.625, 0.875}) {
            for (std::size_t i = 0; i < n_; ++i) {
                const std::optional<Chase>& chase = profiles_[i].chase;
                if (chase) positions_[i] = profiles_[i].cells[chase->cell].at(share);
            }
            draw();
        }
        for (Profile& profile : profiles_) {
            if (!profile.chase) continue;
            const Chase chase = *profile.chase;
            const std::size_t first = profile.halve(chase.cell);
            consider(profile, first);
            consider(profile, first + 1);
            follow(profile, chase);
        }
        return true;
    }

    // If memory ran out while narrow edges were still being found, those that are left cannot be
    // told from discontinuities. The last one stands for them.
    [[nodiscard]] double hidden_on(const Profile& profile, std::size_t claim, bool ran_out) const {
        const auto& last = profile.last_narrow;
        const bool is_cut = ran_out && profile.splits_left > 0 && last && last->claim == claim;
        double found = is_cut ? last->roughness * profile.cells[last->cell].density : 0;
        for (const Cell& cell : profile.cells) {
            if (cell.depth < kDeepest) continue;
            const auto share = [&](ClaimRow row) {
                const double own = profile.discontinuity(cell, column(claim, row)) * cell.density;
                return own > thresholds_[claim] ? own : 0;
            };
            const bool is_compared = profile.changes(cell, column(claim, kBranches));
            found +=
                is_compared ? std::min(share(kExpression), share(kFrozen)) : share(kExpression);
        }
        return found;
    }

    [[nodiscard]] std::vector<double> hidden(bool ran_out) const {
        std::vector<double> found(claims_);
        for (const Profile& profile : profiles_) {
            for (std::size_t claim = 0; claim < claims_; ++claim) {
                found[claim] = std::max(found[claim], hidden_on(profile, claim, ran_out));
            }
        }
        return found;
    }

    [[nodiscard]] std::vector<double> octaves() const {
        std::vector<double> table(kOctaveRows * kOctaves * outputs_);
        for (std::size_t output = 0; output < outputs_; ++output) {
            const auto entry = [&](OctaveRow row, int octave) -> double& {
                return table[(row * kOctaves + static_cast<std::size_t>(octave)) * outputs_ +
                             output];
            };
            const std::pair<double, double> own = spread(output);
            if (!(own.second > 0 && std::isfinite(own.second))) continue;
            const int first = std::ilogb(own.second) - kOctavesBelow, last = kOctaves - 1;
            for (int k = 1; k <= last; ++k) entry(kLowerEnd, k) = std::ldexp(1.0, first + k);
            // The distance and the variance that lie in narrow cells, on the line that has most.
            std::array<std::pair<double, double>, kOctaves> most{};
            for (const Profile& profile : profiles_) {
                std::array<std::pair<double, double>, kOctaves> narrow{};
                for (std::size_t point = 0; point < profile.weights.size(); ++point) {
                    const double distance = std::abs(profile.value(point, output) - own.first);
                    if (!std::isfinite(distance)) continue;
                    const int octave =
                        std::clamp(std::ilogb(distance), first, first + last) - first;
                    const double all = profile.weights[point], part = profile.narrow_weights[point];
                    entry(kChance, octave) += all;
                    entry(kDistance, octave) += (all - part) * distance;
                    entry(kVariance, octave) += (all - part) * distance * distance;
                    narrow[static_cast<std::size_t>(octave)].first += part * distance;
                    narrow[static_cast<std::size_t>(octave)].second += part * distance * distance;
                }
                for (std::size_t k = 0; k < kOctaves; ++k) most[k] = std::max(most[k], narrow[k]);
            }
            for (std::size_t k = 0; k < kOctaves; ++k) {
                entry(kDistance, static_cast<int>(k)) += most[k].first * static_cast<double>(n_);
                entry(kVariance, static_cast<int>(k)) += most[k].second * static_cast<double>(n_);
            }
        }
        return table;
    }

    const LineSearch& search_;
    std::size_t outputs_, claims_, stride_, n_;
    PathSampler sampler_;
    Stream directions_;
    Lines lines_;
    Executable executable_;
    Buffer scratch_, claimed_;
    Machine machine_;
    std::vector<Profile> profiles_;
    std::vector<double> positions_, thresholds_;
};

}  // namespace

Findings search_lines(const PathScheme& scheme, const Program& claims, const LineSearch& search,
                      const Threads& threads) {
    const PathSpec& spec = scheme.spec();
    claims.check_shape({spec.initial_state.size(), 0, spec.record_rows(), 0},
                       claims.outputs().size() / kClaimRows * kClaimRows);
    Findings findings;
    for_each_unit(1, threads, [&](const Cancel& cancel) -> UnitRunner {
        return [&](std::size_t /*unit*/) {
            findings = Searcher(scheme, claims, search, cancel).run();
        };
    });
    return findings;
}

}  // namespace umc
