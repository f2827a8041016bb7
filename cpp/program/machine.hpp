// Runs a Program. A value is recomputed only as often as it can change: once for a step size,
// once a step, once a step for each cell of a surface, or once for every path.
#pragma once

#include "program/program.hpp"
#include "simd/buffer.hpp"

namespace umc {

// Appends a table as its kernels read it.
void pack(const Table& table, std::vector<double>& packed);

// A program with its registers allocated and its kernels chosen. Rows lie `stride` apart.
class Executable {
  public:
    // With `own_clocks`, each path has a step size and a time of its own.
    Executable(const Program& program, std::size_t stride, bool own_clocks = false);

    [[nodiscard]] std::size_t registers() const { return registers_; }

  private:
    friend class Machine;
    class Builder;

    // The arrays that an operand can lie in; the input groups come first.
    enum Area : std::uint8_t {
        kOutput = kInputGroups,
        kRegisters,
        kUniforms,
        kTables,
        kSlices,
        kClocks,
        kAreas
    };
    enum Tier : std::uint8_t { kPerStepSize, kPerStep, kPerPath, kTiers };
    struct Place {
        std::size_t area = kUniforms, offset = 0;
    };
    struct Instruction {
        OpKernel kernel;
        Place out;
        std::array<Place, 4> in;
        std::size_t lanes = 0;  // of a slice, or 0 for as many as the others of its tier have
    };
    struct Stretch {
        std::size_t offset, size;
    };

    std::array<std::vector<Instruction>, kTiers> code_;
    std::vector<double> uniforms_, tables_, slices_;
    std::vector<std::size_t> handed_on_;  // the offsets of the scalars that paths read
    std::vector<Stretch> slices_read_;    // and the slices that they read
    std::size_t handed_values_ = 0;       // in all of those
    std::size_t registers_ = 0;
    bool reads_time_ = false;
};

// An Executable with its scalars set, for one thread.
class Machine {
  public:
    // `scratch` needs registers() rows, and may be shared by machines that take turns.
    Machine(const Executable& executable, double* scratch, double step_size, double steps_per_date);

    void set_clock(double time, double step_size, const Joint& joint = {});
    // Sets the clock for step `index` of `steps`, whose clock is always this one. Later blocks of
    // paths then reuse its scalars, which can take longer than a short block does.
    void recall_clock(std::uint64_t index, std::uint64_t steps, double time, double step_size,
                      const Joint& joint);
    // Gives each path its own clock, as a row of step sizes and then one of times.
    void set_clocks(double* rows) { areas_[Executable::kClocks] = rows; }
    // n is a multiple of kLanes; `out` overlaps no input.
    void run(const std::array<const double*, kInputGroups>& inputs, double* out, std::size_t n);

  private:
    void set(Parameter parameter, double value);
    void set_step_size(double step_size);
    void execute(Executable::Tier tier, std::size_t n);

    const Executable* executable_;
    double step_size_ = 0;
    Buffer uniforms_;
    std::vector<double> slices_;
    std::vector<double> remembered_;  // by step, what is handed on
    std::vector<bool> known_;
    std::array<double*, Executable::kAreas> areas_{};
};

}  // namespace umc
