// Keeps the steps of a block of paths, and goes back over them for the derivatives of their
// outputs.
#pragma once

#include <map>

#include "scheme/cell_sums.hpp"
#include "scheme/path_scheme.hpp"

namespace umc {

class Sweeper {
  public:
    // `scratch` has the scheme's registers.
    Sweeper(const PathScheme& scheme, double* scratch);

    // Begins n paths on these increasing levels.
    void prepare(std::span<const Level> levels, std::size_t n);
    // Keeps the inputs of a step of levels[i]. The finest level has none for the halves.
    void keep(std::size_t i, const Step& step, const std::array<const double*, kInputGroups>& rows);
    // Adds what the path on levels[i] contributes to Y, or to a difference as its coarser side.
    void sweep(std::size_t i, bool is_coarser_side, const double* state, const double* record,
               double* out);

  private:
    // What is kept of one level of a draw. The rows are packed, with only n values each.
    struct History {
        std::vector<Step> steps;
        std::vector<double> rows;
        std::size_t rows_per_step = 0;
    };

    struct Machines {
        std::vector<Machine> seeds, steps, start;
    };

    Machines& machines(Level level);
    void go_back(Machine& machine, std::vector<CellSums>& sums);

    const PathScheme& scheme_;
    const AdjointPrograms<Executable>& code_;
    double* scratch_;
    std::size_t stride_, state_rows_, seed_rows_, n_ = 0;
    std::vector<Level> levels_;
    std::vector<History> histories_;
    std::map<Level, Machines> machines_;
    std::vector<std::vector<CellSums>> sums_;  // of each kind of step, and then of the start
    Buffer seeds_, kept_, adjoints_, earlier_;
};

}  // namespace umc
