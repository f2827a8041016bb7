// Time stepping on nested grids. Level l cuts each interval of the coarsest grid into 2^l steps.
// Noise is drawn for the finest level and merged in pairs for the coarser ones as it comes, so a
// path needs O(l) memory.
#pragma once

#include <optional>

#include "program/machine.hpp"
#include "scheme/noise.hpp"
#include "scheme/scheme.hpp"

namespace umc {

// The programs of a scheme, each with its groups of inputs.
template <class P>
struct PathPrograms {
    std::optional<P> drive;  // (previous noise, draws) -> noise; absent if the draws are the noise
    P merge;                 // (first half, second half) -> the noise of both steps together
    P start;                 // `fine` for the first step, with the initial state folded in
    P fine;                  // (state, noise) -> state, on the finest level
    P coarse;                // (state, noise, first half, second half) -> state, on the others
    P value;                 // (state) -> Y
    P difference;            // (finer state, coarser state) -> the difference
};

// One step of level 0. Equal lengths save work, so they are given and not worked out from starts.
struct Interval {
    double start = 0, length = 1;
    bool ends_on_date = true;
};

struct PathSpec {
    std::vector<Interval> grid{Interval{}};
    // If set, level l cuts each interval into 2^(l - l/2) parts, which kStepsPerDate then refers
    // to.
    bool refine_dates = false;
    NoiseLayout draws;
    std::vector<double> initial_state, initial_noise;
    std::size_t watched = 0;  // leading rows of the state that must end finite
    std::size_t outputs = 1;
};

class PathScheme final : public Scheme {
  public:
    PathScheme(PathSpec spec, const PathPrograms<Program>& programs);

    [[nodiscard]] std::unique_ptr<Sampler> sampler(const Cancel& cancel) const override;
    [[nodiscard]] std::size_t outputs() const override { return spec_.outputs; }
    [[nodiscard]] std::size_t block() const override { return block_; }

    [[nodiscard]] const PathSpec& spec() const { return spec_; }
    [[nodiscard]] const PathPrograms<Executable>& code() const { return code_; }
    [[nodiscard]] std::size_t registers() const { return registers_; }
    // Throws if the count does not fit in 62 bits.
    [[nodiscard]] std::uint64_t steps(Level level) const;

  private:
    PathSpec spec_;
    std::size_t block_;
    PathPrograms<Executable> code_;
    std::size_t registers_;
};

}  // namespace umc
