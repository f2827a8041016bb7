#pragma once

#include <atomic>
#include <exception>

namespace umc {

struct Cancelled : std::exception {};
// Thrown by `Threads::poll` when a run's deadline has passed.
struct OutOfTime : std::exception {};

// Lets one thread stop the others, even in the middle of a path.
class Cancel {
  public:
    void request() { requested_.store(true, std::memory_order_relaxed); }
    void check() const {
        if (requested_.load(std::memory_order_relaxed)) throw Cancelled();
    }

  private:
    std::atomic<bool> requested_{false};
};

}  // namespace umc
