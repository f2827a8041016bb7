#pragma once

#include "scheme/path_scheme.hpp"
#include "scheme/quasi_noise.hpp"

namespace umc {

class PathSampler final : public Sampler {
  public:
    PathSampler(const PathScheme& scheme, const Cancel& cancel);

    void simulate(std::span<const Level> levels, std::size_t count, Stream& stream,
                  const ScrambledPoints* points) override;
    void simulate(std::span<const Level> levels, std::size_t count, Noise& noise);
    const double* value(std::size_t i) override;
    const double* difference(std::size_t i) override;

  private:
    // One level's grid and storage. States and noises alternate with the parity of the step.
    struct Grid {
        Grid(const PathScheme& scheme, Level level, double* scratch);

        std::uint64_t steps, steps_per_interval, steps_per_date;
        double step_share;  // of an interval
        PathPrograms<Machine> machines;
        std::array<Buffer, 2> state, noise;
        bool chosen = false;  // or only passed through
        double *record = nullptr, *record_end = nullptr;

        [[nodiscard]] bool on_date(const Interval& interval, std::uint64_t step) const;
        void set_clock(Machine& machine, const Interval& interval, std::uint64_t step) const;
        const double* final_state() { return state[steps & 1].data(); }
    };

    Grid& grid(Level level);
    QuasiLayout& quasi_layout(std::span<const Level> levels, const Sobol& sobol);
    void prepare(std::span<const Level> levels);
    void fill(Buffer& buffer, const std::vector<double>& values) const;
    void draw(Grid& finest, const Interval& interval, std::uint64_t step, Noise& noise);
    void advance(Grid& level, const Interval& interval, std::uint64_t step, Grid* finer) const;

    const PathScheme& scheme_;
    const Cancel& cancel_;
    std::size_t stride_, record_rows_, n_ = 0;
    Buffer scratch_, draws_, value_, difference_;
    std::vector<QuasiLayout> quasi_layouts_;
    Buffer bridges_;
    std::size_t bridge_rows_ = 0;
    std::vector<std::unique_ptr<Grid>> grids_;
    std::vector<Grid*> chosen_;
    std::vector<Buffer> records_;  // one for each level of a draw, however fine it is
};

}  // namespace umc
