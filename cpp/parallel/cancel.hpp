#pragma once

#include <atomic>
#include <exception>
#include <functional>

namespace umc {

struct Cancelled : std::exception {};
// Thrown by `Threads::poll` when a run's deadline has passed.
struct OutOfTime : std::exception {};

// Lets one thread stop the others, even in the middle of a path.
class Cancel {
  public:
    // `poll` is for work on the calling thread, which has no other thread to watch it.
    explicit Cancel(std::function<void()> poll = {}) : poll_(std::move(poll)) {}

    void request() { requested_.store(true, std::memory_order_relaxed); }
    void check() const {
        if (requested_.load(std::memory_order_relaxed)) throw Cancelled();
        if (poll_ && ++checks_ % kChecksPerPoll == 0) poll_();
    }

  private:
    static constexpr unsigned kChecksPerPoll = 1U << 16U;  // steps, which take some milliseconds

    std::function<void()> poll_;
    mutable unsigned checks_ = 0;
    std::atomic<bool> requested_{false};
};

}  // namespace umc
