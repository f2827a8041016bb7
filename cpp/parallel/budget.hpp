// The hard stop behind max_time and max_work. A run plans to end within its budgets, and this cuts
// short whatever its plan could not foresee, such as one very deep path.
#pragma once

#include <algorithm>
#include <chrono>

#include "parallel/cancel.hpp"

namespace umc {

inline double now() {
    const auto time = std::chrono::steady_clock::now().time_since_epoch();
    return std::chrono::duration<double>(time).count();
}

class Budget {
  public:
    // Once the work is spent, the stop comes after `grace` more seconds.
    Budget(double seconds, double work, double grace)
        : deadline_(now() + seconds), work_(work), grace_(grace) {}

    // Counts work that is about to be done, and throws if the stop has come.
    void spend(double work) {
        work_ -= work;
        if (work_ < 0) deadline_ = std::min(deadline_, now() + grace_);
        if (seconds_left() <= 0) throw OutOfTime();
    }
    [[nodiscard]] double seconds_left() const { return deadline_ - now(); }
    [[nodiscard]] double grace() const { return grace_; }

  private:
    double deadline_, work_, grace_;
};

}  // namespace umc
