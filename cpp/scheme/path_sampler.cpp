#include "scheme/path_sampler.hpp"

#include <algorithm>
#include <functional>

#include "scheme/bridge.hpp"

namespace umc {
namespace {

PathPrograms<Machine> bind(const PathPrograms<Executable>& code, double* scratch, double step_size,
                           std::uint64_t steps_per_date) {
    const auto build = [&](const Executable& executable) {
        return Machine(executable, scratch, step_size, static_cast<double>(steps_per_date));
    };
    return {code.drive ? std::optional(build(*code.drive)) : std::nullopt,
            build(code.merge),
            build(code.start),
            build(code.fine),
            build(code.coarse),
            build(code.value),
            build(code.difference)};
}

std::array<Buffer, 2> two_buffers(std::size_t size) { return {Buffer(size), Buffer(size)}; }

}  // namespace

PathSampler::Grid::Grid(const PathScheme& scheme, Level level, double* scratch)
    : steps(scheme.steps(level)),
      steps_per_interval(std::uint64_t{1} << level),
      steps_per_date(std::uint64_t{1} << (scheme.spec().refine_dates ? level / 2 : level)),
      interval(scheme.spec().grid.front()),
      step_size(interval.length / static_cast<double>(steps_per_interval)),
      machines(bind(scheme.code(), scratch, step_size, steps_per_date)),
      state(two_buffers(scheme.spec().initial_state.size() * scheme.stride())),
      noise(two_buffers(scheme.spec().initial_noise.size() * scheme.stride())) {}

void PathSampler::Grid::enter(const Interval& next) {
    if (next.length != interval.length) {
        step_size = next.length / static_cast<double>(steps_per_interval);
        if (machines.drive) machines.drive->set_step_size(step_size);
        for (Machine* machine :
             {&machines.merge, &machines.start, &machines.fine, &machines.coarse}) {
            machine->set_step_size(step_size);
        }
    }
    interval = next;
}

double PathSampler::Grid::time(std::uint64_t step) const {
    return interval.start + static_cast<double>(step & (steps_per_interval - 1)) * step_size;
}

PathSampler::PathSampler(const PathScheme& scheme, const Cancel& cancel)
    : scheme_(scheme),
      cancel_(cancel),
      stride_(scheme.stride()),
      scratch_(scheme.registers() * stride_),
      draws_(scheme.spec().draws.rows() * stride_),
      value_(scheme.outputs() * stride_),
      difference_(scheme.outputs() * stride_) {}

PathSampler::Grid& PathSampler::grid(Level level) {
    const auto index = static_cast<std::size_t>(level);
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
    if (points == nullptr) {
        PseudoNoise noise(layout, stride_, stream);
        simulate(levels, count, noise);
        return;
    }
    if (!bridge_) bridge_.emplace(BridgeNoise::rows(layout, *points->sobol) * stride_);
    BridgeNoise noise(layout, stride_, stream, *points, scheme_.steps(levels.back()), padded(count),
                      bridge_->data());
    simulate(levels, count, noise);
}

void PathSampler::simulate(std::span<const Level> levels, std::size_t count, Noise& noise) {
    n_ = padded(count);
    prepare(levels);
    Grid& finest = *chosen_.back();
    for (std::uint64_t step = 0; step < finest.steps; ++step) {
        cancel_.check();
        if ((step & (finest.steps_per_interval - 1)) == 0) {
            const Interval& next = scheme_.spec().grid[step >> levels.back()];
            for (Level level = levels.front(); level <= levels.back(); ++level)
                grid(level).enter(next);
        }
        draw(finest, step, noise);
        advance(finest, step, nullptr);
        // Like the carries of a binary counter: every second step completes a coarser one.
        Grid* finer = &finest;
        std::uint64_t index = step;
        for (Level level = levels.back(); level > levels.front() && (index & 1) != 0;) {
            Grid& coarser = *grids_[static_cast<std::size_t>(--level)];
            index >>= 1;
            coarser.machines.merge.run({finer->noise[0].data(), finer->noise[1].data()},
                                       coarser.noise[index & 1].data(), n_);
            if (coarser.role != nullptr) advance(coarser, index, finer);
            finer = &coarser;
        }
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
    for (Level level = levels.front(); level <= levels.back(); ++level) grid(level).role = nullptr;
    chosen_.clear();
    for (const Level level : levels) {
        Grid& chosen = grid(level);
        chosen_.push_back(&chosen);
        if (level == levels.back()) {
            chosen.role = &chosen.machines.fine;
            if (chosen.machines.drive) fill(chosen.noise[1], scheme_.spec().initial_noise);
        } else {
            chosen.role = &chosen.machines.coarse;
            fill(chosen.state[0], scheme_.spec().initial_state);
        }
    }
}

void PathSampler::fill(Buffer& buffer, const std::vector<double>& values) const {
    for (std::size_t row = 0; row < values.size(); ++row) {
        std::fill_n(buffer.data() + row * stride_, n_, values[row]);
    }
}

void PathSampler::draw(Grid& finest, std::uint64_t step, Noise& noise) {
    double* out = finest.noise[step & 1].data();
    if (!finest.machines.drive) {
        noise.next(out, n_);
        return;
    }
    noise.next(draws_.data(), n_);
    finest.machines.drive->set_time(finest.time(step), 0);
    finest.machines.drive->run({finest.noise[~step & 1].data(), draws_.data()}, out, n_);
}

void PathSampler::advance(Grid& level, std::uint64_t step, Grid* finer) const {
    Machine& machine = step == 0 && finer == nullptr ? level.machines.start : *level.role;
    const std::uint64_t left = ~step & (level.steps_per_date - 1);
    machine.set_time(level.time(step),
                     static_cast<double>(level.interval.ends_on_date ? left : left + 1));
    machine.run({level.state[step & 1].data(), level.noise[step & 1].data(),
                 finer != nullptr ? finer->noise[0].data() : nullptr,
                 finer != nullptr ? finer->noise[1].data() : nullptr},
                level.state[~step & 1].data(), n_);
}

const double* PathSampler::value(std::size_t i) {
    chosen_[i]->machines.value.run({chosen_[i]->final_state()}, value_.data(), n_);
    return value_.data();
}

const double* PathSampler::difference(std::size_t i) {
    chosen_[i]->machines.difference.run({chosen_[i]->final_state(), chosen_[i - 1]->final_state()},
                                        difference_.data(), n_);
    return difference_.data();
}

}  // namespace umc
