// Stops work on paths whose outputs can no longer change, as after an exit. The others move to the
// front of the block, so the cost follows the mean life of a path and not the longest.
#pragma once

#include "scheme/nested_steps.hpp"

namespace umc {

class Settling final : private Noise {
  public:
    explicit Settling(const PathScheme& scheme);

    // Takes the first `count` paths of a prepared block to the end, or until they are settled.
    void run(NestedSteps& block, std::size_t count, Noise& noise);

  private:
    // The source's numbers for the paths that are left, in their present order.
    void next(const Step& step, double* out, std::size_t n) override;
    // Moves the unsettled paths to the front, if that saves enough. Returns how many there are.
    std::size_t compact(NestedSteps& block, std::size_t count);

    std::size_t stride_, rows_, whole_ = 0, width_ = 0;
    Noise* source_ = nullptr;
    Buffer drawn_;
    std::vector<std::size_t> paths_;                              // the one in each lane
    std::vector<std::pair<std::size_t, std::size_t>> exchanges_;  // of lanes, in order
};

}  // namespace umc
