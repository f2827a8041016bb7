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
    // Simulates with this noise as it is, and no jumps or weights.
    void simulate(std::span<const Level> levels, std::size_t count, Noise& noise);
    // Simulates with pseudo-random numbers that are moved along lines. A path that breaks is no
    // error, since it may lie far beyond any that a run draws.
    void simulate(Level level, std::size_t count, Stream& stream, Lines& lines);
    // These say whether such a path ended finite, and run a program on the inputs of `value`.
    [[nodiscard]] bool is_sound(std::size_t lane);
    void evaluate(Machine& machine, double* out) { steps_.evaluate(0, machine, out); }

    // Paths can also be taken through level 0 in stages, on pseudo-random numbers. They begin after
    // `interval` intervals, and unless that is 0 the caller must fill the rows that they carry.
    void begin(std::size_t count, std::size_t interval, Stream& stream);
    void advance(std::size_t interval, Stream& stream);
    // Takes the paths to the end, or until they are settled, and checks them.
    void finish(Stream& stream);
    // Returns the rows that paths carry, the state's first. They are valid until the next step.
    [[nodiscard]] std::vector<double*> carried();
    // Returns the weights of the paths' jumps, or null if they have none.
    [[nodiscard]] const double* weights() { return jumps_ ? jumps_->arrivals.weights() : nullptr; }
    double take_work() { return steps_.take_work(); }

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
    void run_jumping(std::size_t end, Noise& noise, Stream& stream);
    [[nodiscard]] bool is_settled();
    void check(std::span<const Level> levels, std::size_t count);
    const double* weighted(double* rows, bool centred);
    QuasiLayout& quasi_layout(std::span<const Level> levels, std::size_t dimensions);

    const PathScheme& scheme_;
    std::size_t stride_, n_ = 0;
    std::size_t count_ = 0, interval_ = 0;  // of paths in stages; and the next one to be crossed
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
