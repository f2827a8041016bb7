#include "bindings/records.hpp"
#include "bindings/stoppable.hpp"
#include "stopping/duality.hpp"
#include "stopping/policy.hpp"

namespace umc {
namespace {

using namespace stopping;

Policy fit(const Stages& stages, const Training& training, Key key, std::size_t threads,
           Budget& budget) {
    const WithoutGil released;
    return fit_policy(stages, training, key, stoppable(threads, budget));
}

Gap gap(const Stages& stages, const Duality& duality, Key key, std::size_t threads,
        Budget& budget) {
    const WithoutGil released;
    return duality_gap(stages, duality, key, stoppable(threads, budget));
}

}  // namespace

void bind_stopping(py::module_& module) {
    module.def("fit_policy", fit);
    module.def("duality_gap", gap);
}

}  // namespace umc
