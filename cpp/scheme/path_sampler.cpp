#include "scheme/path_sampler.hpp"

#include <algorithm>
#include <functional>

namespace umc {
namespace {

std::array<Buffer, 2> two_buffers(std::size_t size) { return {Buffer(size), Buffer(size)}; }

}  // namespace

PathSampler::Grid::Grid(const PathScheme& scheme, Level level, double* scratch)
    : intervals(scheme.intervals(level)),
      cuts(std::max<Level>(level, 0)),
      steps(scheme.steps(level)),
      steps_per_date(std::uint64_t{1} << (scheme.spec().refine_dates ? cuts / 2 : cuts)),
      step_share(1 / static_cast<double>(std::uint64_t{1} << cuts)),
      spanning(level < 0),
      machines(scheme.code().map([&](const Executable& executable) {
          return Machine(executable, scratch, intervals.front().length * step_share,
                         static_cast<double>(steps_per_date));
      })),
      state(two_buffers(scheme.spec().initial_state.size() * scheme.stride())),
      noise(two_buffers(scheme.spec().initial_noise.size() * scheme.stride())) {}

inline Step PathSampler::Grid::now() const {
    const Interval& whole = interval();
    const double length = whole.length * step_share;
    const auto before = static_cast<std::int64_t>(step - (step >> cuts << cuts));
    return {whole.start + static_cast<double>(before) * length, length,
            whole.ends_on_date && (~step & (steps_per_date - 1)) == 0, whole.gamma_shape};
}

PathSampler::PathSampler(const PathScheme& scheme, const Cancel& cancel)
    : scheme_(scheme),
      cancel_(cancel),
      stride_(scheme.stride()),
      record_rows_(scheme.spec().record_rows()),
      scratch_(scheme.registers() * stride_),
      draws_(scheme.spec().draws.rows() * stride_),
      value_(scheme.outputs() * stride_),
      difference_(scheme.outputs() * stride_) {
    const PathSpec& spec = scheme.spec();
    if (!spec.tilt.shares.empty()) tilted_.emplace(spec.tilt, spec.draws, stride_);
}

PathSampler::Grid& PathSampler::grid(Level level) {
    const auto index = static_cast<std::size_t>(level - scheme_.lowest());
    if (index >= grids_.size() || !grids_[index]) {
        auto created = std::make_unique<Grid>(scheme_, level, scratch_.data());
        grids_.resize(std::max(grids_.size(), index + 1));
        grids_[index] = std::move(created);
    }
    return *grids_[index];
}

void PathSampler::simulate(std::span<const Level> levels, std::size_t count, Stream& stream,
                           const ScrambledPoints* points) {
    const NoiseLayout& layout = scheme_.spec().draws;
    const std::size_t n = padded(count);
    const auto run = [&](Noise& noise) {
        if (!tilted_) {
            simulate(levels, count, noise);
            return;
        }
        double uniforms[kMaxBlock];
        if (points == nullptr) {
            stream.uniforms(uniforms, n);
        } else {
            points->uniforms(0, uniforms, n);
        }
        tilted_->start(noise, uniforms, n);
        simulate(levels, count, *tilted_);
        tilted_->finish(n);
        weighted_ = true;
    };
    if (points == nullptr) {
        PseudoNoise noise(layout, stride_, stream);
        run(noise);
        return;
    }
    QuasiLayout& quasi = quasi_layout(levels, points->scrambling->dimensions());
    QuasiNoise noise(layout, stride_, stream, quasi, *points, bridges_.data(), n);
    run(noise);
}

QuasiLayout& PathSampler::quasi_layout(std::span<const Level> levels, std::size_t dimensions) {
    const PathSpec& spec = scheme_.spec();
    const TermShape shape{scheme_.steps(levels.back()), scheme_.dates(), levels.size() > 1};
    const auto known = std::ranges::find(quasi_layouts_, shape, &QuasiLayout::shape);
    if (known != quasi_layouts_.end()) return *known;
    QuasiLayout& added = quasi_layouts_.emplace_back(spec.draws, spec.importance, shape,
                                                     tilted_ ? 1 : 0, dimensions);
    if (added.storage_rows() > bridge_rows_) {
        bridge_rows_ = added.storage_rows();
        bridges_ = Buffer(bridge_rows_ * stride_);
    }
    return added;
}

void PathSampler::simulate(std::span<const Level> levels, std::size_t count, Noise& noise) {
    n_ = padded(count);
    weighted_ = false;
    prepare(levels);
    Grid& finest = *chosen_.back();
    while (finest.step < finest.steps) {
        cancel_.check();
        const Step now = finest.now();
        draw(finest, now, noise);
        advance(finest, now, nullptr);
        // Like the carries of a binary counter: every second step completes a coarser one.
        std::size_t done = 1;
        while (done < passed_.size() && merge(*passed_[done], *passed_[done - 1])) ++done;
        while (done > 0) ++passed_[--done]->step;
    }
    // A payoff can hide a broken path: np.where(x > 1, 1, 0) is 0 at NaN.
    for (std::size_t i = 0; i < levels.size(); ++i) {
        for (std::size_t row = 0; row < scheme_.spec().watched; ++row) {
            if (!kernels().all_finite(chosen_[i]->final_state() + row * stride_, count)) {
                throw NonFinite(levels[i]);
            }
        }
    }
}

void PathSampler::prepare(std::span<const Level> levels) {
    if (levels.empty() ||
        std::ranges::adjacent_find(levels, std::greater_equal()) != levels.end()) {
        throw std::invalid_argument("levels must increase");
    }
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
        chosen.record = chosen.record_end = records_[chosen_.size()].data();
        chosen_.push_back(&chosen);
        if (level == levels.back()) {
            if (chosen.machines.drive) fill(chosen.noise[1], scheme_.spec().initial_noise);
        } else {
            fill(chosen.state[0], scheme_.spec().initial_state);
        }
    }
}

void PathSampler::fill(Buffer& buffer, const std::vector<double>& values) const {
    for (std::size_t row = 0; row < values.size(); ++row) {
        std::fill_n(buffer.data() + row * stride_, n_, values[row]);
    }
}

inline void PathSampler::draw(Grid& finest, const Step& now, Noise& noise) {
    if (!finest.machines.drive) {
        noise.next(now, finest.latest_noise(), n_);
        return;
    }
    noise.next(now, draws_.data(), n_);
    Machine& drive = *finest.machines.drive;
    drive.recall_clock(finest.step, finest.steps, now.start, now.length, finest.interval().joint);
    drive.run({finest.earlier_noise(), draws_.data()}, finest.latest_noise(), n_);
}

// Takes in a step of the level above. True if that completes one of this level's.
inline bool PathSampler::merge(Grid& coarser, Grid& finer) {
    const Joint& joint = coarser.interval().joint;
    coarser.halfway = joint.share < 1 && !coarser.halfway;
    if (coarser.halfway) return false;
    const Step now = coarser.now();
    if (joint.share < 1) {
        coarser.machines.merge.recall_clock(coarser.step, coarser.steps, now.start, now.length,
                                            joint);
        coarser.machines.merge.run({finer.earlier_noise(), finer.latest_noise()},
                                   coarser.latest_noise(), n_);
    } else {
        std::copy_n(finer.latest_noise(), scheme_.spec().initial_noise.size() * stride_,
                    coarser.latest_noise());
    }
    if (coarser.chosen) advance(coarser, now, &finer);
    return true;
}

inline void PathSampler::advance(Grid& level, const Step& now, Grid* finer) const {
    auto& machines = level.machines;
    auto& steps = level.spanning && machines.spanning  ? *machines.spanning
                  : now.ends_on_date && machines.dated ? *machines.dated
                                                       : machines.steps;
    Machine& machine = finer != nullptr ? steps.coarse : level.step == 0 ? steps.start : steps.fine;
    double* next = level.state[~level.step & 1].data();
    machine.recall_clock(level.step, level.steps, now.start, now.length, level.interval().joint);
    machine.run({level.state[level.step & 1].data(), level.latest_noise(),
                 finer != nullptr ? finer->earlier_noise() : nullptr,
                 finer != nullptr ? finer->latest_noise() : nullptr},
                next, n_);
    if (!now.ends_on_date) return;
    for (const std::size_t row : scheme_.spec().recorded) {
        std::copy_n(next + row * stride_, n_, level.record_end);
        level.record_end += stride_;
    }
}

const double* PathSampler::value(std::size_t i) {
    Grid& level = *chosen_[i];
    level.machines.value.run({level.final_state(), nullptr, level.record}, value_.data(), n_);
    if (tilted_ && weighted_) tilted_->weigh(value_.data(), true, n_);
    return value_.data();
}

const double* PathSampler::difference(std::size_t i) {
    Grid &fine = *chosen_[i], &coarse = *chosen_[i - 1];
    fine.machines.difference.run(
        {fine.final_state(), coarse.final_state(), fine.record, coarse.record}, difference_.data(),
        n_);
    if (tilted_ && weighted_) tilted_->weigh(difference_.data(), false, n_);
    return difference_.data();
}

}  // namespace umc
