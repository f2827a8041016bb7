// What an estimator needs from a problem: its approximations Y_l on shared randomness.
#pragma once

#include <memory>
#include <span>
#include <stdexcept>
#include <string>

#include "parallel/cancel.hpp"
#include "random/sobol.hpp"

namespace umc {

using Level = std::int64_t;

struct NonFinite : std::runtime_error {
    explicit NonFinite(const std::string& message) : std::runtime_error(message) {}
    explicit NonFinite(Level level)
        : std::runtime_error(
              "the model or payoff gave NaN, infinity or an overflow at level " +
              std::to_string(level) +
              ". Check that its functions are defined wherever a path can go, as "
              "np.sqrt(np.maximum(x, 0)) is, that no path leaves the grid of an interpolator that "
              "has no values outside it, that no index or narrow integer such as np.uint8 leaves "
              "its range, and that the process does not explode") {}
};

// One thread's workspace. Results have a row for each output, Scheme::stride() apart, and last
// until the next call of the same function.
class Sampler {
  public:
    virtual ~Sampler() = default;

    // Simulates `count` <= Scheme::block() draws at the given increasing levels. `points` is
    // null for pseudo-random sampling.
    virtual void simulate(std::span<const Level> levels, std::size_t count, Stream& stream,
                          const ScrambledPoints* points) = 0;
    // Y at levels[i].
    virtual const double* value(std::size_t i) = 0;
    // A draw with the mean of value(i) - value(i - 1), and often a smaller variance.
    virtual const double* difference(std::size_t i) = 0;
};

class Scheme {
  public:
    virtual ~Scheme() = default;

    [[nodiscard]] virtual std::unique_ptr<Sampler> sampler(const Cancel& cancel) const = 0;
    [[nodiscard]] virtual std::size_t outputs() const = 0;
    [[nodiscard]] virtual std::size_t block() const = 0;
    // Returns the most draws to make at once on this level, which memory may limit further.
    [[nodiscard]] virtual std::size_t block_on(Level /*level*/) const { return block(); }
    // The extra group keeps rows from falling on the same cache sets.
    [[nodiscard]] std::size_t stride() const { return block() + kLanes; }
};

}  // namespace umc
