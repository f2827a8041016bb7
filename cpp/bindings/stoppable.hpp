#pragma once

#include "bindings/interpreter.hpp"
#include "parallel/budget.hpp"
#include "parallel/threads.hpp"

namespace umc {

// Returns threads that stop on Ctrl-C and when the budget does. They are for use in a WithoutGil.
inline Threads stoppable(std::size_t count, Budget& budget) {
    return {count, [&budget] {
                budget.spend(0);
                check_signals();
            }};
}

}  // namespace umc
