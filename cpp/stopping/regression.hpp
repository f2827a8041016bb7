// Regressions on functions of the state, one date at a time.
#pragma once

#include "stopping/history.hpp"

namespace umc::stopping {

struct Regressors {
    Program variables;  // the leading outputs of the stages -> the payoff, and some variables
    Program basis;      // those variables, standardised -> the regressors, of which the first is 1
    UMC_FIELDS(variables, basis)
};

// What was fitted, with a row for each date. A variable less its centre is multiplied by its scale.
struct Fits {
    std::vector<std::vector<double>> centres, scales, coefficients;
    UMC_FIELDS(centres, scales, coefficients)
};

class Regression {
  public:
    static constexpr std::size_t kBlock = 256, kStride = kBlock + kLanes;
    // Takes the place of a block's first path among those selected, their count, and a row for each
    // target, kStride apart.
    using Visit = std::function<void(std::size_t, std::size_t, double*)>;

    enum Part : std::uint8_t { kFirstHalf, kSecondHalf, kAll };  // of the selected paths

    Regression(const History& history, const Regressors& regressors, std::size_t inputs,
               std::size_t most_targets);

    // Selects the paths on which exercise pays on this date, or else all of them.
    void select(std::size_t date, bool if_paying);
    [[nodiscard]] std::size_t count() const { return count_; }
    [[nodiscard]] std::size_t path(std::size_t place) const { return selected_[place]; }
    [[nodiscard]] double payoff(std::size_t place) const { return columns_[0][place]; }

    // Standardises their variables, and adds a row for that to `fits`.
    void standardise(Fits& fits);
    // Returns the coefficients for the targets that `fill` writes.
    std::vector<double> fitted(std::size_t targets, const Visit& fill, double ridge = 0,
                               Part part = kAll);
    // Hands over the fitted values for these coefficients.
    void evaluate(std::span<const double> coefficients, const Visit& take, Part part = kAll);

  private:
    // A program with room for a block of its inputs and outputs, and for more rows after those.
    struct Runner {
        Runner(const Program& program, std::size_t rows, std::size_t room);
        void run(std::size_t count) { machine.run({in.data()}, out.data(), padded(count)); }

        std::size_t inputs, outputs;
        Executable code;
        Buffer in, out, scratch;
        Machine machine;
    };

    void each_block(Part part, const Visit& visit);

    const History& history_;
    Runner variables_, basis_;
    std::size_t count_ = 0;
    std::vector<std::size_t> selected_;
    std::vector<std::vector<double>> columns_;  // for each output of `variables`
};

}  // namespace umc::stopping
