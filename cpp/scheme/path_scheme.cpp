#include "scheme/path_scheme.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

#include "scheme/path_sampler.hpp"

namespace umc {
namespace {

bool is_valid(const PathSpec& spec) {
    const std::size_t state = spec.initial_state.size();
    const auto sound = [&](const Interval& interval) {
        const double shape = interval.gamma_shape;
        return interval.length > 0 && (!spec.draws.gamma || (shape >= 1 && std::isfinite(shape)));
    };
    const auto in_state = [&](std::size_t row) { return row < state; };
    const auto can_settle = [&](const std::vector<std::size_t>& rows) {
        return rows.empty() ||
               (std::ranges::all_of(rows, in_state) && spec.joins.empty() && spec.recorded.empty());
    };
    return !spec.grid.empty() && std::ranges::all_of(spec.grid, sound) && spec.outputs > 0 &&
           spec.watched <= state && spec.importance.size() == spec.draws.brownian &&
           ((spec.recorded.empty() && spec.draws.dated == 0) || !spec.refine_dates) &&
           std::ranges::all_of(spec.recorded, in_state) &&
           std::ranges::all_of(spec.faults, in_state, &Fault::row) &&
           std::ranges::all_of(spec.unsettled, can_settle);
}

void check_guide(const PathSpec& spec, const GuidePrograms<Program>& programs) {
    const std::size_t rows = 1 + spec.guide.initial.size(), increments = spec.draws.brownian;
    if (spec.draws.dated > 0 || spec.draws.gamma) throw std::invalid_argument("invalid guide");
    programs.propose.check_shape({rows, 0, 0, 0}, 2);
    programs.follow.check_shape({rows, increments, 2, 2}, rows + kCandidateRows);
    programs.finish.check_shape({rows, increments, 2, 0}, rows);
    programs.finish_on_date.check_shape({rows, increments, 2, 0}, rows);
}

void check_jumps(const PathSpec& spec, const PathPrograms<Program>& programs) {
    const JumpSpec& jumps = spec.jumps;
    if (jumps.usual == 0) return;
    const bool keeps_dates = !spec.recorded.empty() || spec.draws.dated > 0;
    if (!(jumps.usual > 0 && jumps.usual <= kMostJumps) || !spec.joins.empty() ||
        (jumps.are_dates && keeps_dates) || jumps.centres.size() > spec.outputs) {
        throw std::invalid_argument("invalid jumps");
    }
    const std::size_t state = spec.initial_state.size();
    const bool is_guided = !spec.guide.initial.empty();
    programs.jumps.jump.check_shape({state, is_guided ? kCandidateRows : 1, 0, 0}, state);
    if (is_guided) {
        check_guide(spec, programs.guide);
        return;
    }
    programs.jumps.count.check_shape({1, 0, 0, 0}, kArrivalRows);
    programs.jumps.next.check_shape({kArrivalRows, 2, 0, 0}, kArrivalRows);
}

PathSpec checked(PathSpec spec, const PathPrograms<Program>& programs) {
    const std::size_t state = spec.initial_state.size(), noise = spec.initial_noise.size();
    if (!is_valid(spec) || (!programs.drive && noise != spec.draws.rows())) {
        throw std::invalid_argument("invalid path scheme");
    }
    if (programs.drive) programs.drive->check_shape({noise, spec.draws.rows(), 0, 0}, noise);
    programs.merge.check_shape({noise, noise, 0, 0}, noise);
    const auto check_steps = [&](const StepPrograms<Program>& steps) {
        steps.start.check_shape({0, noise, 0, 0}, state);
        steps.fine.check_shape({state, noise, 0, 0}, state);
        steps.coarse.check_shape({state, noise, noise, noise}, state);
    };
    check_steps(programs.steps);
    if (programs.dated) check_steps(*programs.dated);
    if (programs.spanning) check_steps(*programs.spanning);
    const std::size_t record = spec.record_rows();
    const bool needs_dates = record > 0 || spec.draws.dated > 0 || spec.refine_dates;
    if (!spec.joins.empty() && (needs_dates || !programs.spanning)) {
        throw std::invalid_argument("this scheme cannot step over its dates");
    }
    programs.value.check_shape({state, 0, record, 0}, spec.outputs);
    programs.difference.check_shape({state, state, record, record}, spec.outputs);
    check_jumps(spec, programs);
    return spec;
}

void check_adjoint(const PathSpec& spec, const AdjointPrograms<Program>& programs) {
    const std::size_t state = spec.initial_state.size(), record = spec.record_rows();
    const auto is_input = [&](const std::array<std::size_t, 2>& row) {
        return row[0] < kInputGroups && row[1] < (row[0] == 0 ? state : spec.initial_noise.size());
    };
    bool fits = programs.sweeps > 0 && spec.jumps.usual == 0 && spec.joins.empty() &&
                !spec.refine_dates && std::ranges::is_sorted(programs.kept) &&
                std::ranges::all_of(programs.kept, is_input);
    const auto check = [&](const Backward<Program>& step) {
        step.program.check_shape({state, programs.kept.size(), 0, 0},
                                 state + 2 * step.shares.size());
        for (const SharesByCell& cells : step.shares) {
            for (const auto& cell : cells) {
                for (const auto& share : cell)
                    fits = fits && share.first < spec.outputs / programs.sweeps;
            }
        }
    };
    for (const Program& seeds : programs.seeds)
        seeds.check_shape({state, 0, record, 0}, programs.sweeps * (state + record));
    for (const auto& pair : programs.steps) std::ranges::for_each(pair, check);
    check(programs.start);
    if (!fits) throw std::invalid_argument("invalid adjoint");
}

Interval joined(Interval first, const Interval& second) {
    const double length = first.length + second.length, early = first.joint.seen;
    // Rounding must not make a pair pass for a single step.
    const double s = std::min(first.length / length, 1 - 0x1p-53), r = 1 - s;
    first.length = length;
    first.joint = {s, s * s * s * early + r * r * r * second.joint.seen + 3 * s * r, early};
    return first;
}

std::vector<Interval> joined(std::span<const Interval> finer, bool of_level_0,
                             std::span<const std::size_t> counts) {
    const auto alone = [&](Interval part) {
        part.joint = {1, of_level_0 ? 0 : part.joint.seen, 0};
        return part;
    };
    std::vector<Interval> intervals;
    for (const std::size_t count : counts) {
        if (count < 1 || count > std::min<std::size_t>(2, finer.size())) break;
        intervals.push_back(count == 1 ? alone(finer[0])
                                       : joined(alone(finer[0]), alone(finer[1])));
        finer = finer.subspan(count);
    }
    if (!finer.empty() || intervals.size() != counts.size()) {
        throw std::invalid_argument("joins must cover the level above, in ones and twos");
    }
    return intervals;
}

// The longest block for which the rows that one step touches fit in a 32 KiB cache, unless its
// record would then pass 2 MiB, or its jumps 24 MiB.
std::size_t block_size(const PathSpec& spec, const Program& step) {
    const auto fitting = [](std::size_t values, std::size_t rows, std::size_t least) {
        return std::clamp<std::size_t>(std::bit_floor(values / std::max<std::size_t>(rows, 1)),
                                       least, kMaxBlock);
    };
    const std::size_t rows =
        2 * spec.initial_state.size() + spec.initial_noise.size() + Executable(step, 1).registers();
    // Few paths of a block take the same detour, so there only the jumps must fit, in 384 KiB.
    // A guide stores none.
    const bool stores_jumps = spec.jumps.usual > 0 && spec.guide.initial.empty();
    const auto jumps = stores_jumps ? static_cast<std::size_t>(spec.jumps.usual) : 0;
    const std::size_t cached =
        stores_jumps ? fitting(1U << 14U, jumps, 128) : fitting(4096, rows, 128);
    return std::min({cached, fitting(1U << 18U, spec.record_rows(), kLanes),
                     fitting(1U << 20U, jumps, kLanes)});
}

}  // namespace

std::size_t PathSpec::dates() const {
    return static_cast<std::size_t>(std::ranges::count(grid, true, &Interval::ends_on_date));
}

PathScheme::PathScheme(PathSpec spec, const PathPrograms<Program>& programs)
    : spec_(checked(std::move(spec), programs)),
      dates_(spec_.dates()),
      block_(block_size(spec_, programs.steps.fine)),
      code_(programs.map([&](const Program& x) { return compiled(x); })),
      own_clocks_(programs.map([&](const Program& x) {
          return compiled(spec_.jumps.usual > 0 ? x : Program(), true);
      })) {
    for (const auto& counts : spec_.joins) {
        coarser_.push_back(joined(intervals(lowest()), coarser_.empty(), counts));
    }
}

Executable PathScheme::compiled(const Program& program, bool own_clocks) {
    Executable executable(program, block_ + kLanes, own_clocks);
    registers_ = std::max(registers_, executable.registers());
    return executable;
}

std::size_t PathScheme::block_on(Level level) const {
    if (!adjoint_) return block_;
    const std::size_t paths = kMostKept / steps(level) / (adjoint_->kept.size() + 1);
    return std::clamp(std::bit_floor(paths), kLanes, block_);
}

PathScheme PathScheme::swept(const AdjointPrograms<Program>& programs) const {
    check_adjoint(spec_, programs);
    PathScheme other = *this;
    other.adjoint_ = programs.map([&](const Program& x) { return other.compiled(x); });
    other.spec_.unsettled = {};
    return other;
}

PathScheme PathScheme::tilted(const Tilt& tilt) const {
    if (!tilt.fits(spec_.draws, spec_.outputs)) throw std::invalid_argument("invalid path scheme");
    PathScheme other = *this;
    other.spec_.tilt = tilt;
    other.spec_.unsettled = {};
    return other;
}

std::unique_ptr<Sampler> PathScheme::sampler(const Cancel& cancel) const {
    return std::make_unique<PathSampler>(*this, cancel);
}

std::span<const Interval> PathScheme::intervals(Level level) const {
    if (level < lowest() || level + static_cast<Level>(std::bit_width(spec_.grid.size())) > 62) {
        throw std::invalid_argument("level " + std::to_string(level) + " cannot be simulated");
    }
    return level < 0 ? coarser_[static_cast<std::size_t>(-1 - level)] : spec_.grid;
}

std::uint64_t PathScheme::steps(Level level) const {
    const std::uint64_t count = intervals(level).size();
    return count << std::max<Level>(level, 0);
}

}  // namespace umc
