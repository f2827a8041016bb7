// Time stepping on nested grids. Level l cuts each interval of a grid into 2^l steps, and a level
// below 0 joins them. Noise is drawn for the finest level and merged in pairs for the coarser ones
// as it comes, so a path needs O(l) memory.
#pragma once

#include <optional>

#include "program/machine.hpp"
#include "scheme/adjoint.hpp"
#include "scheme/noise.hpp"
#include "scheme/scheme.hpp"
#include "scheme/tilt.hpp"

namespace umc {

// The programs that move a state, each with its groups of inputs.
template <class P>
struct StepPrograms {
    P start;   // `fine` for the first step, with the initial state folded in
    P fine;    // (state, noise) -> state, on the finest level
    P coarse;  // (state, noise, first half, second half) -> state, on the others
};

// What is carried from one jump of a path to the next while they are drawn, and the last one drawn.
enum ArrivalRow : std::uint8_t { kLeft, kWeight, kRest, kArrival, kMark, kArrivalRows };
inline constexpr double kMostJumps = 1U << 20U;  // of one path

// A block keeps at most this many values of one level's steps for its sweeps, which take 16 MiB,
// unless one vector of paths has more.
inline constexpr std::size_t kMostKept = 1U << 21U;

// The programs that draw and apply jumps. They are empty for a scheme with none.
template <class P>
struct JumpPrograms {
    P count;  // a uniform -> the ArrivalRows before the first jump
    P next;   // (those rows, two uniforms) -> the same after one more
    P jump;   // (state, mark) -> state, on the clock of the step that led to it
};

// The rows that a guide gives `jump` in place of a mark. Only programs know what they mean.
inline constexpr std::size_t kCandidateRows = 6;

// The programs of Thinning, which are empty unless the rate of jumps depends on the state. A guide
// is the logarithm of a uniform and then its variables, and a proposal is a wait and a rate.
template <class P>
struct GuidePrograms {
    P propose;  // guide -> proposal, on the clock of what is left of the interval
    // (guide, increments, proposal, a uniform and the next logarithm) -> guide and candidate
    P follow;
    P finish, finish_on_date;  // (guide, increments, proposal) -> guide, at the interval's end

    template <class Convert>
    [[nodiscard]] auto map(Convert convert) const {
        return GuidePrograms<decltype(convert(propose))>{convert(propose), convert(follow),
                                                         convert(finish), convert(finish_on_date)};
    }
};

template <class P>
struct PathPrograms {
    std::optional<P> drive;  // (previous noise, draws) -> noise; absent if the draws are the noise
    P merge;                 // (first half, second half) -> the noise of both steps together
    StepPrograms<P> steps;
    std::optional<StepPrograms<P>> dated;     // for a step that ends on a date, if that differs
    std::optional<StepPrograms<P>> spanning;  // for the levels below 0, which step over dates
    P value;                                  // (state, -, record) -> Y
    P difference;  // (finer state, coarser state, their records) -> the difference
    JumpPrograms<P> jumps;
    GuidePrograms<P> guide;

    // Returns the same programs in another form.
    template <class Convert>
    [[nodiscard]] auto map(Convert convert) const {
        using Q = decltype(convert(merge));
        const auto each = [&](const StepPrograms<P>& p) {
            return StepPrograms<Q>{convert(p.start), convert(p.fine), convert(p.coarse)};
        };
        return PathPrograms<Q>{drive ? std::optional(convert(*drive)) : std::nullopt,
                               convert(merge),
                               each(steps),
                               dated ? std::optional(each(*dated)) : std::nullopt,
                               spanning ? std::optional(each(*spanning)) : std::nullopt,
                               convert(value),
                               convert(difference),
                               {convert(jumps.count), convert(jumps.next), convert(jumps.jump)},
                               guide.map(convert)};
    }
};

// One step of level 0 or below. Equal lengths save work, so they are given and not worked out from
// starts.
struct Interval {
    double start = 0, length = 1;
    bool ends_on_date = true;
    double gamma_shape = 0;  // of the gamma variates that its steps draw, if they draw any
    Joint joint{};
};

struct JumpSpec {
    double usual = 0;        // the mean number that a path draws, or 0 if it has none
    bool are_dates = false;  // whether a step that ends on one counts as ending on a date
    // How much each random number matters beside the leading Brownian motion: the count, and then
    // each early jump's two uniforms and its normal.
    std::vector<double> importances;
    std::vector<double> centres;  // as for a Tilt, of the leading outputs. No other is weighted
};

struct GuideSpec {
    std::vector<double> initial;  // its variables, or none if the scheme has no guide
    bool diffuses = true;
};

// A row of the state that must end as zero. Any other value takes the place of "{}" in the message.
struct Fault {
    std::size_t row;
    std::string message;
};

struct PathSpec {
    std::vector<Interval> grid{Interval{}};
    // For levels -1, -2, ...: how many steps of the level above each one joins, 1 or 2.
    std::vector<std::vector<std::size_t>> joins;
    // If set, level l cuts each interval into 2^(l - l/2) parts that end on dates, and which
    // kStepsPerDate then refers to.
    bool refine_dates = false;
    NoiseLayout draws;
    std::vector<double> importance;  // of each Brownian row, as a share of the most important one
    std::vector<double> initial_state, initial_noise;
    std::size_t watched = 0;  // leading rows of the state that must end finite
    // Rows of the state that are kept at every date. The record has them date after date.
    std::vector<std::size_t> recorded;
    std::size_t outputs = 1;
    Tilt tilt;
    JumpSpec jumps;
    // If there are any, a path's outputs cannot change once these rows of its state are all zero:
    // the first list on the finest level of a draw, and the second on the others.
    std::array<std::vector<std::size_t>, 2> unsettled;
    std::vector<Fault> faults;
    GuideSpec guide;

    [[nodiscard]] std::size_t dates() const;
    [[nodiscard]] std::size_t record_rows() const { return recorded.size() * dates(); }
};

class PathScheme final : public Scheme {
  public:
    PathScheme(PathSpec spec, const PathPrograms<Program>& programs);

    [[nodiscard]] std::unique_ptr<Sampler> sampler(const Cancel& cancel) const override;
    [[nodiscard]] std::size_t outputs() const override { return spec_.outputs; }
    [[nodiscard]] std::size_t block() const override { return block_; }
    [[nodiscard]] std::size_t block_on(Level level) const override;

    // Returns the same scheme with a change of drift, whose weight needs the whole of each path.
    [[nodiscard]] PathScheme tilted(const Tilt& tilt) const;

    // Returns the same scheme with sweeps back along its paths, which must have no jumps.
    [[nodiscard]] PathScheme swept(const AdjointPrograms<Program>& programs) const;

    [[nodiscard]] const std::optional<AdjointPrograms<Executable>>& adjoint() const {
        return adjoint_;
    }
    [[nodiscard]] const PathSpec& spec() const { return spec_; }
    [[nodiscard]] const PathPrograms<Executable>& code() const { return code_; }
    // Returns the programs with a clock for each path, if the scheme has jumps.
    [[nodiscard]] const PathPrograms<Executable>& own_clocks() const { return own_clocks_; }
    [[nodiscard]] std::size_t registers() const { return registers_; }
    [[nodiscard]] std::size_t dates() const { return dates_; }
    [[nodiscard]] Level lowest() const { return -static_cast<Level>(coarser_.size()); }
    // These two throw if there is no such level, or its count of steps does not fit in 62 bits.
    [[nodiscard]] std::span<const Interval> intervals(Level level) const;
    [[nodiscard]] std::uint64_t steps(Level level) const;

  private:
    Executable compiled(const Program& program, bool own_clocks = false);

    PathSpec spec_;
    std::vector<std::vector<Interval>> coarser_;
    std::size_t dates_, block_, registers_ = 0;
    PathPrograms<Executable> code_, own_clocks_;
    std::optional<AdjointPrograms<Executable>> adjoint_;
};

}  // namespace umc
