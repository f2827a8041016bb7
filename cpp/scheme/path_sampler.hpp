#pragma once

#include "scheme/lines.hpp"
#include "scheme/quasi_noise.hpp"
#include "scheme/settling.hpp"
#include "scheme/thinning.hpp"

namespace umc {

class PathSampler final : public Sampler {
  public:
    PathSampler(const PathScheme& scheme, const Cancel& cancel);

    void simulate(std::span<const Level> levels, std::size_t count, Stream& stream,
                  const ScrambledPoints* points) override;
    // With this noise as it is, and no jumps or weights.
    void simulate(std::span<const Level> levels, std::size_t count, Noise& noise);
    // With pseudo-random numbers that are moved along lines. A path that breaks is no error, since
    // it may lie far beyond any that a run draws.
    void simulate(Level level, std::size_t count, Stream& stream, Lines& lines);
    // After that: whether a path ended finite, and another program with the inputs of `value`.
    [[nodiscard]] bool is_sound(std::size_t lane);
    void evaluate(Machine& machine, double* out) { steps_.evaluate(0, machine, out); }

    const double* value(std::size_t i) override;
    const double* difference(std::size_t i) override;

  private:
    struct Jumps {
        Jumps(const PathScheme& scheme, const Cancel& cancel, double* scratch)
            : arrivals(scheme, scratch), detour(scheme, cancel, scratch) {}

        Arrivals arrivals;
        Detour detour;
    };

    void run_tilted(std::span<const Level> levels, Noise& noise, Stream& stream,
                    const ScrambledPoints* points);
    void run(std::span<const Level> levels, Noise& noise, Stream& stream);
    [[nodiscard]] bool is_settled();
    void check(std::span<const Level> levels, std::size_t count);
    const double* weighted(double* rows, bool centred);
    QuasiLayout& quasi_layout(std::span<const Level> levels, std::size_t dimensions);

    const PathScheme& scheme_;
    std::size_t stride_, n_ = 0;
    Buffer scratch_, value_, difference_;
    NestedSteps steps_;
    std::optional<TiltedNoise> tilted_;
    std::optional<Jumps> jumps_;
    std::optional<Thinning> thinning_;
    std::optional<Settling> settling_;
    std::vector<QuasiLayout> quasi_layouts_;
    Buffer bridges_;
    std::size_t bridge_rows_ = 0;
    bool weighted_ = false;
    std::size_t may_settle_ = 0;  // the paths of this draw, or 0 if they must all go to the end
};

}  // namespace umc
