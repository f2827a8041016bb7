#pragma once

#include <functional>

#include "parallel/cancel.hpp"

namespace umc {

struct Threads {
    // Zero runs everything on the calling thread.
    std::size_t count = 0;
    // Called on the calling thread while it waits, or as it works; it throws to interrupt.
    std::function<void()> poll = [] {};
};

using UnitRunner = std::function<void(std::size_t unit)>;

// Runs units 0 to units - 1, with one runner from `make_runner` for each thread, and rethrows
// the first error. Threads live for one call only, so a fork or a second caller finds no
// shared state.
void for_each_unit(std::size_t units, const Threads& threads,
                   const std::function<UnitRunner(const Cancel&)>& make_runner);

}  // namespace umc
