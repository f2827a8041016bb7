#include "scheme/path_scheme.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

#include "scheme/path_sampler.hpp"

namespace umc {
namespace {

PathSpec checked(PathSpec spec, const PathPrograms<Program>& programs) {
    const std::size_t state = spec.initial_state.size(), noise = spec.initial_noise.size();
    const double shape = spec.draws.gamma_shape;
    const auto positive = [](const Interval& interval) { return interval.length > 0; };
    if (spec.grid.empty() || !std::ranges::all_of(spec.grid, positive) || spec.outputs == 0 ||
        spec.watched > state || !(shape == 0 || (shape >= 1 && std::isfinite(shape))) ||
        (!programs.drive && noise != spec.draws.rows())) {
        throw std::invalid_argument("invalid path scheme");
    }
    if (programs.drive) programs.drive->check_shape({noise, spec.draws.rows(), 0, 0}, noise);
    programs.merge.check_shape({noise, noise, 0, 0}, noise);
    programs.start.check_shape({0, noise, 0, 0}, state);
    programs.fine.check_shape({state, noise, 0, 0}, state);
    programs.coarse.check_shape({state, noise, noise, noise}, state);
    programs.value.check_shape({state, 0, 0, 0}, spec.outputs);
    programs.difference.check_shape({state, state, 0, 0}, spec.outputs);
    return spec;
}

// The longest block for which the rows that one step touches fit in a 32 KiB cache.
std::size_t block_size(const PathSpec& spec, const Program& step) {
    const std::size_t rows =
        2 * spec.initial_state.size() + spec.initial_noise.size() + Executable(step, 1).registers();
    return std::clamp<std::size_t>(std::bit_floor(3072 / std::max<std::size_t>(rows, 1)), 64,
                                   kMaxBlock);
}

PathPrograms<Executable> compile(const PathPrograms<Program>& p, std::size_t stride) {
    const auto build = [stride](const Program& program) { return Executable(program, stride); };
    return {p.drive ? std::optional(build(*p.drive)) : std::nullopt,
            build(p.merge),
            build(p.start),
            build(p.fine),
            build(p.coarse),
            build(p.value),
            build(p.difference)};
}

}  // namespace

PathScheme::PathScheme(PathSpec spec, const PathPrograms<Program>& programs)
    : spec_(checked(std::move(spec), programs)),
      block_(block_size(spec_, programs.fine)),
      code_(compile(programs, block_ + kLanes)),
      registers_(
          std::max({code_.drive ? code_.drive->registers() : 0, code_.merge.registers(),
                    code_.start.registers(), code_.fine.registers(), code_.coarse.registers(),
                    code_.value.registers(), code_.difference.registers()})) {}

std::unique_ptr<Sampler> PathScheme::sampler(const Cancel& cancel) const {
    return std::make_unique<PathSampler>(*this, cancel);
}

std::uint64_t PathScheme::steps(Level level) const {
    if (level < 0 || level + static_cast<Level>(std::bit_width(spec_.grid.size())) > 62) {
        throw std::invalid_argument("level " + std::to_string(level) + " cannot be simulated");
    }
    return std::uint64_t{spec_.grid.size()} << level;
}

}  // namespace umc
