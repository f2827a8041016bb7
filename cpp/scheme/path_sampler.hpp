#pragma once

#include "scheme/path_scheme.hpp"
#include "scheme/quasi_noise.hpp"

namespace umc {

class PathSampler final : public Sampler {
  public:
    PathSampler(const PathScheme& scheme, const Cancel& cancel);

    void simulate(std::span<const Level> levels, std::size_t count, Stream& stream,
                  const ScrambledPoints* points) override;
    // With this noise as it is, and no weights.
    void simulate(std::span<const Level> levels, std::size_t count, Noise& noise);
    const double* value(std::size_t i) override;
    const double* difference(std::size_t i) override;

  private:
    // One level's grid and storage. States and noises alternate with the parity of the step.
    struct Grid {
        Grid(const PathScheme& scheme, Level level, double* scratch);

        std::span<const Interval> intervals;
        Level cuts;  // each interval is halved so many times
        std::uint64_t steps, steps_per_date;
        double step_share;  // of an interval
        bool spanning;
        PathPrograms<Machine> machines;
        std::array<Buffer, 2> state, noise;
        bool chosen = false;     // or only passed through
        std::uint64_t step = 0;  // the one that is under way
        bool halfway = false;    // whether the level above has made the first half of it
        double *record = nullptr, *record_end = nullptr;

        [[nodiscard]] const Interval& interval() const { return intervals[step >> cuts]; }
        [[nodiscard]] Step now() const;
        double* latest_noise() { return noise[step & 1].data(); }
        double* earlier_noise() { return noise[~step & 1].data(); }
        const double* final_state() { return state[steps & 1].data(); }
    };

    Grid& grid(Level level);
    QuasiLayout& quasi_layout(std::span<const Level> levels, std::size_t dimensions);
    void prepare(std::span<const Level> levels);
    void fill(Buffer& buffer, const std::vector<double>& values) const;
    void draw(Grid& finest, const Step& now, Noise& noise);
    bool merge(Grid& coarser, Grid& finer);
    void advance(Grid& level, const Step& now, Grid* finer) const;

    const PathScheme& scheme_;
    const Cancel& cancel_;
    std::size_t stride_, record_rows_, n_ = 0;
    Buffer scratch_, draws_, value_, difference_;
    std::optional<TiltedNoise> tilted_;
    std::vector<QuasiLayout> quasi_layouts_;
    Buffer bridges_;
    std::size_t bridge_rows_ = 0;
    bool weighted_ = false;
    std::vector<std::unique_ptr<Grid>> grids_;
    std::vector<Grid*> chosen_, passed_;  // the second has those in between too, finest first
    std::vector<Buffer> records_;         // one for each level of a draw, however fine it is
};

}  // namespace umc
