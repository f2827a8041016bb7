// Several levels of a block of paths, stepped together on shared noise.
#pragma once

#include <utility>

#include "scheme/sweeper.hpp"

namespace umc {

// A stretch of time for each path, in place of the scheme's grid.
struct Pieces {
    Interval unit;  // from 0 to 1
    Buffer starts, lengths;
};

class NestedSteps {
  public:
    // `scratch` has the scheme's registers.
    NestedSteps(const PathScheme& scheme, const Cancel& cancel, double* scratch,
                Pieces* pieces = nullptr);

    // Begins n paths on these increasing levels.
    void prepare(std::span<const Level> levels, std::size_t n);
    // Passes over this number of intervals of level 0, whose end the caller must put in `carried`.
    void skip(std::uint64_t intervals) { chosen_.back()->step = intervals; }
    // Takes this number of steps of the finest level.
    void run(std::uint64_t steps, Noise& noise);

    // Takes every level over one step of the coarsest. Returns false if it was the last.
    bool run_coarsest_step(Noise& noise);
    // Sets a flag for each path: whether its outputs can still change on any level.
    void find_unsettled(bool* flags);
    // Carries on with the first n paths. Any that are left out keep their states.
    void resize(std::size_t n);

    // Returns the steps that paths have taken on their finest level since the last call.
    double take_work() { return static_cast<double>(std::exchange(work_, 0)); }
    [[nodiscard]] std::size_t width() const { return n_; }

    // The rows that the next interval depends on, valid until the next step.
    std::span<double* const> carried();
    // Records a date again, after the carried rows have been changed on it.
    void record_again();
    // Carries on with n paths, over their next pieces.
    void restart(std::size_t n);
    // Makes the paths jump at the ends of their pieces.
    void jump(const double* marks);

    // These give the state and Y on levels[i].
    const double* state(std::size_t i) { return chosen_[i]->current_state(); }
    void value(std::size_t i, double* out);
    // Runs another program with the inputs of `value`.
    void evaluate(std::size_t i, Machine& machine, double* out);
    void difference(std::size_t i, double* out);

  private:
    // One level's grid and storage. States and noises alternate with the parity of the step.
    struct Grid {
        Grid(const PathScheme& scheme, Level level, double* scratch, const Pieces* pieces);

        std::span<const Interval> intervals;
        Level cuts;  // each interval is halved this many times
        std::uint64_t steps, steps_per_date;
        double step_share;  // of an interval
        bool spanning;
        PathPrograms<Machine> machines;
        std::array<Buffer, 2> state, noise;
        bool chosen = false;     // or only passed through
        std::size_t place = 0;   // among those that are chosen
        std::uint64_t step = 0;  // the one that is under way
        bool halfway = false;    // whether the level above has made the first half of it
        double *record = nullptr, *record_end = nullptr;

        [[nodiscard]] const Interval& interval() const { return intervals[step >> cuts]; }
        [[nodiscard]] Step now() const;
        double* latest_noise() { return noise[step & 1].data(); }
        double* earlier_noise() { return noise[~step & 1].data(); }
        double* current_state() { return state[step & 1].data(); }
    };

    Grid& grid(Level level);
    void fill(Buffer& buffer, const std::vector<double>& values) const;
    void set_clock(Machine& machine, const Grid& level, const Step& now);
    void record(Grid& level, const double* state) const;
    void draw(Grid& finest, const Step& now, Noise& noise);
    bool merge(Grid& coarser, Grid& finer);
    void advance(Grid& level, const Step& now, Grid* finer);
    void sweep(std::size_t i, bool is_coarser_side, double* out);

    const PathScheme& scheme_;
    const Cancel& cancel_;
    double* scratch_;
    Pieces* pieces_;
    std::size_t stride_, record_rows_, n_ = 0;
    std::uint64_t work_ = 0;
    Buffer draws_, clocks_;
    std::optional<Sweeper> sweeper_;
    std::vector<double*> carried_;
    std::vector<std::unique_ptr<Grid>> grids_;
    std::vector<Grid*> chosen_, passed_;  // the second has those in between too, finest first
    std::vector<Buffer> records_;         // one for each level of a draw, however fine it is
};

}  // namespace umc
