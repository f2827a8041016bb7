#include <algorithm>

#include "bindings/records.hpp"
#include "scheme/path_sampler.hpp"

namespace umc {
namespace {

// Reads `count` paths, from `first` on, out of a caller's draws of shape (steps, rows, paths).
class GivenNoise final : public Noise {
  public:
    GivenNoise(const Array<double>& draws, std::size_t first, std::size_t count, std::size_t stride)
        : draws_(draws.data()),
          rows_(static_cast<std::size_t>(draws.shape(1))),
          paths_(static_cast<std::size_t>(draws.shape(2))),
          next_(first),
          count_(count),
          stride_(stride) {}

    void next(const Step& /*step*/, double* out, std::size_t /*n*/) override {
        for (std::size_t row = 0; row < rows_; ++row, next_ += paths_) {
            std::copy_n(draws_ + next_, count_, out + row * stride_);
        }
    }

  private:
    const double* draws_;
    std::size_t rows_, paths_, next_, count_, stride_;
};

// Returns a grid from rows of (start, length, whether it ends on a date, the shape of its gamma
// variates).
std::vector<Interval> to_intervals(const Array<double>& grid) {
    if (grid.ndim() != 2 || grid.shape(1) != 4) throw py::value_error("grid needs four columns");
    std::vector<Interval> intervals;
    intervals.reserve(static_cast<std::size_t>(grid.shape(0)));
    for (py::ssize_t i = 0; i < grid.shape(0); ++i) {
        intervals.push_back({grid.at(i, 0), grid.at(i, 1), grid.at(i, 2) != 0, grid.at(i, 3)});
    }
    return intervals;
}

using JumpTuple = std::tuple<double, bool, std::vector<double>, std::vector<double>>;
using GuideTuple = std::tuple<std::vector<double>, bool, std::array<Program, 4>>;
using StepTuple = std::tuple<Program, Program, Program>;

StepPrograms<Program> to_steps(StepTuple steps) {
    auto& [start, fine, coarse] = steps;
    return {std::move(start), std::move(fine), std::move(coarse)};
}

using BackwardTuple = std::tuple<Program, std::vector<SharesByCell>>;

// The backward programs are those of the four kinds of step, and then that of the start.
PathScheme swept(const PathScheme& scheme, std::size_t sweeps,
                 const std::vector<std::array<std::size_t, 2>>& kept,
                 const std::array<Program, 2>& seeds,
                 const std::array<BackwardTuple, 5>& backward) {
    const auto at = [&](std::size_t i) {
        return Backward<Program>{std::get<0>(backward[i]), std::get<1>(backward[i])};
    };
    return scheme.swept({sweeps, kept, seeds, {{{at(0), at(1)}, {at(2), at(3)}}}, at(4)});
}

// Y at each level for the given draws, in an array of shape (levels, outputs, paths).
Array<double> replay(const PathScheme& scheme, const std::vector<Level>& levels,
                     const Array<double>& draws) {
    const auto extent = [&](int axis) { return static_cast<std::size_t>(draws.shape(axis)); };
    if (levels.empty() || draws.ndim() != 3 || extent(0) != scheme.steps(levels.back()) ||
        extent(1) != scheme.spec().draws.rows()) {
        throw py::value_error("draws must have the shape (steps, rows, paths)");
    }
    const Cancel never;
    PathSampler sampler(scheme, never);
    const std::size_t paths = extent(2), outputs = scheme.outputs();
    Array<double> result({levels.size(), outputs, paths});
    for (std::size_t first = 0; first < paths; first += scheme.block()) {
        const std::size_t count = std::min(scheme.block(), paths - first);
        GivenNoise noise(draws, first, count, scheme.stride());
        sampler.simulate(levels, count, noise);
        for (std::size_t i = 0; i < levels.size(); ++i) {
            const double* value = sampler.value(i);
            for (std::size_t output = 0; output < outputs; ++output) {
                std::copy_n(value + output * scheme.stride(), count,
                            result.mutable_data() + (i * outputs + output) * paths + first);
            }
        }
    }
    return result;
}

}  // namespace

void bind_paths(py::module_& module) {
    using namespace py::literals;
    py::class_<PathScheme, Scheme>(module, "PathScheme")
        .def(py::init([](const Array<double>& grid, std::vector<std::vector<std::size_t>> joins,
                         bool refine_dates,
                         const std::tuple<std::size_t, std::size_t, std::size_t, std::size_t, bool>&
                             draws,
                         std::vector<double> importance, std::vector<double> initial_state,
                         std::vector<double> initial_noise, std::size_t watched,
                         std::vector<std::size_t> recorded, std::optional<Program> drive,
                         Program merge, StepTuple steps, std::optional<StepTuple> dated,
                         std::optional<StepTuple> spanning, Program value, Program difference,
                         const JumpTuple& jumps, std::optional<StepTuple> jump_programs,
                         std::array<std::vector<std::size_t>, 2> unsettled,
                         const std::vector<std::pair<std::size_t, std::string>>& faults,
                         std::optional<GuideTuple> guide) {
                 const auto [brownian, on_dates, normals, uniforms, gamma] = draws;
                 const auto& [usual, are_dates, importances, centres] = jumps;
                 auto [count, next, jump] = std::move(jump_programs).value_or(StepTuple{});
                 auto [start, diffuses, guiding] = std::move(guide).value_or(GuideTuple{});
                 PathSpec spec{to_intervals(grid),
                               std::move(joins),
                               refine_dates,
                               {brownian, on_dates, normals, uniforms, gamma},
                               std::move(importance),
                               std::move(initial_state),
                               std::move(initial_noise),
                               watched,
                               std::move(recorded),
                               value.outputs().size(),
                               {},
                               {usual, are_dates, importances, centres},
                               std::move(unsettled),
                               {},
                               {std::move(start), diffuses}};
                 for (const auto& [row, message] : faults) spec.faults.push_back({row, message});
                 return std::make_unique<PathScheme>(
                     std::move(spec),
                     PathPrograms<Program>{
                         std::move(drive),
                         std::move(merge),
                         to_steps(std::move(steps)),
                         dated ? std::optional(to_steps(std::move(*dated))) : std::nullopt,
                         spanning ? std::optional(to_steps(std::move(*spanning))) : std::nullopt,
                         std::move(value),
                         std::move(difference),
                         {std::move(count), std::move(next), std::move(jump)},
                         {guiding[0], guiding[1], guiding[2], guiding[3]}});
             }),
             py::kw_only(), "grid"_a, "joins"_a, "refine_dates"_a, "draws"_a, "importance"_a,
             "initial_state"_a, "initial_noise"_a, "watched"_a, "recorded"_a, "drive"_a, "merge"_a,
             "steps"_a, "dated"_a, "spanning"_a, "value"_a, "difference"_a, "jumps"_a,
             "jump_programs"_a, "unsettled"_a, "faults"_a, "guide"_a)
        .def("tilted", &PathScheme::tilted)
        .def("swept", swept)
        .def("replay", replay);
}

}  // namespace umc
