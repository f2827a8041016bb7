#include "scheme/path_sampler.hpp"

#include <algorithm>
#include <functional>

namespace umc {
namespace {

std::array<Buffer, 2> two_buffers(std::size_t size) { return {Buffer(size), Buffer(size)}; }

}  // namespace

PathSampler::Grid::Grid(const PathScheme& scheme, Level level, double* scratch)
    : steps(scheme.steps(level)),
      steps_per_interval(std::uint64_t{1} << level),
      steps_per_date(std::uint64_t{1} << (scheme.spec().refine_dates ? level / 2 : level)),
      step_share(1 / static_cast<double>(steps_per_interval)),
      machines(scheme.code().map([&](const Executable& executable) {
          return Machine(executable, scratch, scheme.spec().grid.front().length * step_share,
                         static_cast<double>(steps_per_date));
      })),
      state(two_buffers(scheme.spec().initial_state.size() * scheme.stride())),
      noise(two_buffers(scheme.spec().initial_noise.size() * scheme.stride())) {}

bool PathSampler::Grid::on_date(const Interval& interval, std::uint64_t step) const {
    return interval.ends_on_date && (~step & (steps_per_date - 1)) == 0;
}

void PathSampler::Grid::set_clock(Machine& machine, const Interval& interval,
                                  std::uint64_t step) const {
    const double size = interval.length * step_share;
    machine.set_clock(interval.start + static_cast<double>(step & (steps_per_interval - 1)) * size,
                      size);
}

PathSampler::PathSampler(const PathScheme& scheme, const Cancel& cancel)
    : scheme_(scheme),
      cancel_(cancel),
      stride_(scheme.stride()),
      record_rows_(scheme.spec().record_rows()),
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
    QuasiLayout& quasi = quasi_layout(levels, *points->sobol);
    QuasiNoise noise(layout, stride_, stream, quasi, *points, bridges_.data(), padded(count));
    simulate(levels, count, noise);
}

QuasiLayout& PathSampler::quasi_layout(std::span<const Level> levels, const Sobol& sobol) {
    const PathSpec& spec = scheme_.spec();
    const TermShape shape{scheme_.steps(levels.back()), scheme_.dates(), levels.size() > 1};
    const auto known = std::ranges::find(quasi_layouts_, shape, &QuasiLayout::shape);
    if (known != quasi_layouts_.end()) return *known;
    QuasiLayout& added =
        quasi_layouts_.emplace_back(spec.draws, spec.importance, shape, 0, sobol.dimensions());
    if (added.storage_rows() > bridge_rows_) {
        bridge_rows_ = added.storage_rows();
        bridges_ = Buffer(bridge_rows_ * stride_);
    }
    return added;
}

void PathSampler::simulate(std::span<const Level> levels, std::size_t count, Noise& noise) {
    n_ = padded(count);
    prepare(levels);
    Grid& finest = *chosen_.back();
    for (std::uint64_t step = 0; step < finest.steps; ++step) {
        cancel_.check();
        const Interval& interval = scheme_.spec().grid[step >> levels.back()];
        draw(finest, interval, step, noise);
        advance(finest, interval, step, nullptr);
        // Like the carries of a binary counter: every second step completes a coarser one.
        Grid* finer = &finest;
        std::uint64_t index = step;
        for (Level level = levels.back(); level > levels.front() && (index & 1) != 0;) {
            Grid& coarser = *grids_[static_cast<std::size_t>(--level)];
            index >>= 1;
            coarser.set_clock(coarser.machines.merge, interval, index);
            coarser.machines.merge.run({finer->noise[0].data(), finer->noise[1].data()},
                                       coarser.noise[index & 1].data(), n_);
            if (coarser.chosen) advance(coarser, interval, index, finer);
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
    for (Level level = levels.front(); level <= levels.back(); ++level) grid(level).chosen = false;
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

void PathSampler::draw(Grid& finest, const Interval& interval, std::uint64_t step, Noise& noise) {
    double* out = finest.noise[step & 1].data();
    const Step now{0, 0, finest.on_date(interval, step), interval.gamma_shape};
    if (!finest.machines.drive) {
        noise.next(now, out, n_);
        return;
    }
    noise.next(now, draws_.data(), n_);
    Machine& drive = *finest.machines.drive;
    finest.set_clock(drive, interval, step);
    drive.run({finest.noise[~step & 1].data(), draws_.data()}, out, n_);
}

void PathSampler::advance(Grid& level, const Interval& interval, std::uint64_t step,
                          Grid* finer) const {
    const bool on_date = level.on_date(interval, step);
    auto& steps = on_date && level.machines.dated ? *level.machines.dated : level.machines.steps;
    Machine& machine = finer != nullptr ? steps.coarse : step == 0 ? steps.start : steps.fine;
    double* next = level.state[~step & 1].data();
    level.set_clock(machine, interval, step);
    machine.run({level.state[step & 1].data(), level.noise[step & 1].data(),
                 finer != nullptr ? finer->noise[0].data() : nullptr,
                 finer != nullptr ? finer->noise[1].data() : nullptr},
                next, n_);
    if (!on_date) return;
    for (const std::size_t row : scheme_.spec().recorded) {
        std::copy_n(next + row * stride_, n_, level.record_end);
        level.record_end += stride_;
    }
}

const double* PathSampler::value(std::size_t i) {
    Grid& level = *chosen_[i];
    level.machines.value.run({level.final_state(), nullptr, level.record}, value_.data(), n_);
    return value_.data();
}

const double* PathSampler::difference(std::size_t i) {
    Grid &fine = *chosen_[i], &coarse = *chosen_[i - 1];
    fine.machines.difference.run(
        {fine.final_state(), coarse.final_state(), fine.record, coarse.record}, difference_.data(),
        n_);
    return difference_.data();
}

}  // namespace umc
