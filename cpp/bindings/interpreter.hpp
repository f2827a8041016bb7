// Leaving the interpreter and coming back, on a thread that may outlive it.
//
// Before 3.14, Python ends a daemon thread that asks for the GIL at shutdown with pthread_exit,
// which unwinds the stack. Destructors would then touch Python objects without the GIL, or abort
// the process. So such a thread is parked until the process ends, as Python 3.14 does itself.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <stdexcept>
#include <thread>
#include <type_traits>
#include <utility>

namespace umc {

// Makes a call into Python's C API. That never throws, so any unwinding is the thread's end.
template <class Result, class... Arguments>
Result or_park(Result (*function)(Arguments...), Arguments... arguments) {
    struct Parking {
        bool returned = false;
        ~Parking() {
            while (!returned) std::this_thread::sleep_for(std::chrono::hours(1));
        }
    } parking;
    if constexpr (std::is_void_v<Result>) {
        function(arguments...);
        parking.returned = true;
    } else {
        Result result = function(arguments...);
        parking.returned = true;
        return result;
    }
}

class WithoutGil {
  public:
    WithoutGil() { release(); }
    ~WithoutGil() { acquire(); }
    WithoutGil(const WithoutGil&) = delete;
    WithoutGil& operator=(const WithoutGil&) = delete;
    // Returns whether this thread has let go of the GIL.
    static bool is_active() { return state_ != nullptr; }

  private:
    friend class WithGil;
    static void release() { state_ = PyEval_SaveThread(); }
    static void acquire() { or_park(PyEval_RestoreThread, std::exchange(state_, nullptr)); }

    static inline thread_local PyThreadState* state_ = nullptr;
};

// Takes the GIL back, for a scope within a WithoutGil of the same thread.
class WithGil {
  public:
    WithGil() {
        if (WithoutGil::state_ == nullptr) {
            throw std::logic_error("Python can be called only on the thread that started the run");
        }
        WithoutGil::acquire();
    }
    ~WithGil() { WithoutGil::release(); }
    WithGil(const WithGil&) = delete;
    WithGil& operator=(const WithGil&) = delete;
};

// Throws if Ctrl-C has been pressed. It is for a scope within a WithoutGil.
inline void check_signals() {
    const WithGil acquired;
    if (PyErr_CheckSignals() != 0) throw pybind11::error_already_set();
}

// Python code can give up the GIL and ask for it again at any point.
inline pybind11::object call(const pybind11::function& function, const pybind11::tuple& arguments) {
    PyObject* result = or_park(PyObject_CallObject, function.ptr(), arguments.ptr());
    if (result == nullptr) throw pybind11::error_already_set();
    return pybind11::reinterpret_steal<pybind11::object>(result);
}

}  // namespace umc
