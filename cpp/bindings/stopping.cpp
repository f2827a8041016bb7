#include "bindings/records.hpp"
#include "parallel/budget.hpp"
#include "stopping/duality.hpp"
#include "stopping/policy.hpp"

namespace umc {
namespace {

using namespace stopping;

// Threads that stop on Ctrl-C and when the budget does.
Threads watched(std::size_t count, Budget& budget) {
    return {count, [&budget] {
                budget.spend(0);
                check_signals();
            }};
}

Policy fit(const Stages& stages, const Training& training, Key key, std::size_t threads,
           Budget& budget) {
    const WithoutGil released;
    return fit_policy(stages, training, key, watched(threads, budget));
}

Gap gap(const Stages& stages, const Duality& duality, Key key, std::size_t threads,
        Budget& budget) {
    const WithoutGil released;
    return duality_gap(stages, duality, key, watched(threads, budget));
}

}  // namespace

void bind_stopping(py::module_& module) {
    module.def("fit_policy", fit);
    module.def("duality_gap", gap);
}

}  // namespace umc
