#include "scheme/nested_steps.hpp"

#include <algorithm>
#include <functional>
#include <utility>

namespace umc {
namespace {

std::array<Buffer, 2> two_buffers(std::size_t size) { return {Buffer(size), Buffer(size)}; }

}  // namespace

NestedSteps::Grid::Grid(const PathScheme& scheme, Level level, double* scratch,
                        const Pieces* pieces)
    : intervals(pieces != nullptr ? std::span(&pieces->unit, 1) : scheme.intervals(level)),
      cuts(std::max<Level>(level, 0)),
      steps(scheme.steps(level)),
      steps_per_date(std::uint64_t{1} << (scheme.spec().refine_dates ? cuts / 2 : cuts)),
      step_share(1 / static_cast<double>(std::uint64_t{1} << cuts)),
      spanning(level < 0),
      machines((pieces != nullptr ? scheme.own_clocks() : scheme.code())
                   .map([&](const Executable& executable) {
                       return Machine(executable, scratch, intervals.front().length * step_share,
                                      static_cast<double>(steps_per_date));
                   })),
      state(two_buffers(scheme.spec().initial_state.size() * scheme.stride())),
      noise(two_buffers(scheme.spec().initial_noise.size() * scheme.stride())) {}

inline Step NestedSteps::Grid::now() const {
    const Interval& whole = interval();
    const double length = whole.length * step_share;
    const auto before = static_cast<std::int64_t>(step - (step >> cuts << cuts));
    return {whole.start + static_cast<double>(before) * length, length,
            whole.ends_on_date && (~step & (steps_per_date - 1)) == 0, whole.gamma_shape};
}

NestedSteps::NestedSteps(const PathScheme& scheme, const Cancel& cancel, double* scratch,
                         Pieces* pieces)
    : scheme_(scheme),
      cancel_(cancel),
      scratch_(scratch),
      pieces_(pieces),
      stride_(scheme.stride()),
      record_rows_(pieces != nullptr ? 0 : scheme.spec().record_rows()),
      draws_(scheme.spec().draws.rows() * stride_),
      clocks_(pieces != nullptr ? 2 * stride_ : 0) {
    if (scheme.adjoint()) sweeper_.emplace(scheme, scratch);
}

NestedSteps::Grid& NestedSteps::grid(Level level) {
    const auto index = static_cast<std::size_t>(level - scheme_.lowest());
    if (index >= grids_.size() || !grids_[index]) {
        auto created = std::make_unique<Grid>(scheme_, level, scratch_, pieces_);
        grids_.resize(std::max(grids_.size(), index + 1));
        grids_[index] = std::move(created);
    }
    return *grids_[index];
}

void NestedSteps::prepare(std::span<const Level> levels, std::size_t n) {
    if (levels.empty() ||
        std::ranges::adjacent_find(levels, std::greater_equal()) != levels.end()) {
        throw std::invalid_argument("levels must increase");
    }
    n_ = n;
    if (sweeper_) sweeper_->prepare(levels, n);
    passed_.clear();
    for (Level level = levels.back(); level >= levels.front(); --level) {
        Grid& passed = *passed_.emplace_back(&grid(level));
        passed.chosen = passed.halfway = false;
        passed.step = 0;
    }
    chosen_.clear();
    for (const Level level : levels) {
        Grid& chosen = grid(level);
        if (records_.size() == chosen_.size()) records_.emplace_back(record_rows_ * stride_);
        chosen.chosen = true;
        chosen.place = chosen_.size();
        chosen.record = chosen.record_end = records_[chosen_.size()].data();
        chosen_.push_back(&chosen);
        const bool is_finest = level == levels.back();
        if (is_finest && chosen.machines.drive) fill(chosen.noise[1], scheme_.spec().initial_noise);
        // The finest level's first step has it folded in, unless a jump cuts that step short.
        if (!is_finest || scheme_.spec().jumps.usual > 0 || sweeper_) {
            fill(chosen.state[0], scheme_.spec().initial_state);
        }
    }
}

void NestedSteps::fill(Buffer& buffer, const std::vector<double>& values) const {
    for (std::size_t row = 0; row < values.size(); ++row) {
        std::fill_n(buffer.data() + row * stride_, n_, values[row]);
    }
}

inline void NestedSteps::set_clock(Machine& machine, const Grid& level, const Step& now) {
    if (pieces_ == nullptr) {
        machine.recall_clock(level.step, level.steps, now.start, now.length,
                             level.interval().joint);
        return;
    }
    const double *starts = pieces_->starts.data(), *lengths = pieces_->lengths.data();
    kernels().combine(clocks_.data(), now.length, lengths, 0, lengths, n_);
    kernels().combine(clocks_.data() + stride_, 1, starts, now.start, lengths, n_);
    machine.set_clocks(clocks_.data());
}

inline void NestedSteps::draw(Grid& finest, const Step& now, Noise& noise) {
    if (!finest.machines.drive) {
        noise.next(now, finest.latest_noise(), n_);
        return;
    }
    noise.next(now, draws_.data(), n_);
    Machine& drive = *finest.machines.drive;
    set_clock(drive, finest, now);
    drive.run({finest.earlier_noise(), draws_.data()}, finest.latest_noise(), n_);
}

// Takes in a step of the level above. True if that completes one of this level's.
inline bool NestedSteps::merge(Grid& coarser, Grid& finer) {
    const Joint& joint = coarser.interval().joint;
    coarser.halfway = joint.share < 1 && !coarser.halfway;
    if (coarser.halfway) return false;
    const Step now = coarser.now();
    if (joint.share < 1) {
        set_clock(coarser.machines.merge, coarser, now);
        coarser.machines.merge.run({finer.earlier_noise(), finer.latest_noise()},
                                   coarser.latest_noise(), n_);
    } else {
        std::copy_n(finer.latest_noise(), scheme_.spec().initial_noise.size() * stride_,
                    coarser.latest_noise());
    }
    if (coarser.chosen) advance(coarser, now, &finer);
    return true;
}

inline void NestedSteps::advance(Grid& level, const Step& now, Grid* finer) {
    auto& machines = level.machines;
    auto& steps = level.spanning && machines.spanning  ? *machines.spanning
                  : now.ends_on_date && machines.dated ? *machines.dated
                                                       : machines.steps;
    const bool is_first = level.step == 0 && pieces_ == nullptr;
    Machine& machine = finer != nullptr ? steps.coarse : is_first ? steps.start : steps.fine;
    double* next = level.state[~level.step & 1].data();
    set_clock(machine, level, now);
    const std::array<const double*, kInputGroups> inputs{
        level.current_state(), level.latest_noise(),
        finer != nullptr ? finer->earlier_noise() : nullptr,
        finer != nullptr ? finer->latest_noise() : nullptr};
    machine.run(inputs, next, n_);
    if (sweeper_) sweeper_->keep(level.place, now, inputs);
    if (now.ends_on_date && record_rows_ > 0) record(level, next);
}

void NestedSteps::record(Grid& level, const double* state) const {
    for (const std::size_t row : scheme_.spec().recorded) {
        std::copy_n(state + row * stride_, n_, level.record_end);
        level.record_end += stride_;
    }
}

void NestedSteps::run(std::uint64_t steps, Noise& noise) {
    Grid& finest = *chosen_.back();
    work_ += steps * n_;
    for (; steps > 0; --steps) {
        cancel_.check();
        const Step now = finest.now();
        draw(finest, now, noise);
        advance(finest, now, nullptr);
        // Like the carries of a binary counter: every second step completes a coarser one.
        std::size_t done = 1;
        while (done < passed_.size() && merge(*passed_[done], *passed_[done - 1])) ++done;
        while (done > 0) ++passed_[--done]->step;
    }
}

bool NestedSteps::run_coarsest_step(Noise& noise) {
    const Grid& coarsest = *chosen_.front();
    run(chosen_.back()->steps / coarsest.steps, noise);
    return coarsest.step < coarsest.steps;
}

void NestedSteps::find_unsettled(bool* flags) {
    std::fill_n(flags, n_, false);
    for (Grid* level : chosen_) {
        for (const std::size_t row : scheme_.spec().unsettled[level == chosen_.back() ? 0 : 1]) {
            const double* values = level->current_state() + row * stride_;
            for (std::size_t i = 0; i < n_; ++i) flags[i] |= values[i] != 0;
        }
    }
}

void NestedSteps::resize(std::size_t n) {
    const std::size_t end = n < n_ ? scheme_.spec().initial_state.size() * stride_ : 0;
    for (Grid* level : chosen_) {
        double* other = level->state[~level->step & 1].data();
        for (std::size_t row = 0; row < end; row += stride_) {
            std::copy_n(level->current_state() + row + n, n_ - n, other + row + n);
        }
    }
    n_ = n;
}

std::span<double* const> NestedSteps::carried() {
    const PathSpec& spec = scheme_.spec();
    carried_.clear();
    const auto add = [this](double* first, std::size_t rows) {
        for (std::size_t row = 0; row < rows; ++row) carried_.push_back(first + row * stride_);
    };
    for (Grid* level : chosen_) add(level->current_state(), spec.initial_state.size());
    Grid& finest = *chosen_.back();
    if (finest.machines.drive) add(finest.earlier_noise(), spec.initial_noise.size());
    return carried_;
}

void NestedSteps::record_again() {
    for (Grid* level : chosen_) {
        level->record_end -= scheme_.spec().recorded.size() * stride_;
        record(*level, level->current_state());
    }
}

void NestedSteps::restart(std::size_t n) {
    n_ = n;
    for (Grid* level : passed_) {
        if (std::exchange(level->step, 0) % 2 == 0) continue;
        std::swap(level->state[0], level->state[1]);
        std::swap(level->noise[0], level->noise[1]);
    }
}

void NestedSteps::jump(const double* marks) {
    for (Grid* level : chosen_) {
        Machine& machine = level->machines.jumps.jump;
        set_clock(machine, *level, {1 - level->step_share, level->step_share, false, 0});
        machine.run({level->current_state(), marks}, level->state[~level->step & 1].data(), n_);
        std::swap(level->state[0], level->state[1]);
    }
}

void NestedSteps::value(std::size_t i, double* out) {
    evaluate(i, chosen_[i]->machines.value, out);
    sweep(i, false, out);
}

void NestedSteps::sweep(std::size_t i, bool is_coarser_side, double* out) {
    Grid& level = *chosen_[i];
    if (sweeper_) sweeper_->sweep(i, is_coarser_side, level.current_state(), level.record, out);
}

void NestedSteps::evaluate(std::size_t i, Machine& machine, double* out) {
    Grid& level = *chosen_[i];
    machine.run({level.current_state(), nullptr, level.record}, out, n_);
}

void NestedSteps::difference(std::size_t i, double* out) {
    Grid &fine = *chosen_[i], &coarse = *chosen_[i - 1];
    fine.machines.difference.run(
        {fine.current_state(), coarse.current_state(), fine.record, coarse.record}, out, n_);
    sweep(i, false, out);
    sweep(i - 1, true, out);
}

}  // namespace umc
