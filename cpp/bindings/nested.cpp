// Nested means. The user's functions take most of the time, so these keep the GIL throughout.
#include "bindings/interpreter.hpp"
#include "bindings/matrix.hpp"
#include "nested/roulette.hpp"

namespace umc {
namespace {

Matrix matrix_from(const py::object& given) {
    const Array<double> array(given);
    Matrix found(static_cast<std::size_t>(array.shape(0)),
                 static_cast<std::size_t>(array.shape(1)));
    std::ranges::copy(view(array), found.values.begin());
    return found;
}

// Reads an object that has the members of Draws.
nested::Draws draws_of(const py::object& given) {
    nested::Draws draws;
    draws.count = given.attr("count").cast<std::size_t>();
    draws.outputs = given.attr("outputs").cast<std::size_t>();
    draws.moments = [own = py::function(given.attr("moments"))](std::int64_t size) {
        return matrix_from(call(own, py::make_tuple(size)));
    };
    draws.keep = [own = py::function(given.attr("keep"))](const std::vector<std::size_t>& kept) {
        call(own, py::make_tuple(Array<std::size_t>(std::ssize(kept), kept.data())));
    };
    draws.g = [own = py::function(given.attr("g"))](const MatrixView& means) {
        return matrix_from(
            call(own, py::make_tuple(Array<double>({means.rows, means.count}, means.data))));
    };
    draws.traced = given.attr("traced").cast<const Program*>();
    if (draws.traced != nullptr) draws.outer = matrix_from(given.attr("outer"));
    draws.variances = given.attr("variances").cast<std::vector<double>>();
    return draws;
}

}  // namespace

void bind_nested(py::module_& module) {
    module.def("draw_nested", [](const py::object& draws, Level first, Level last, Key key) {
        return nested::draw_levels(draws_of(draws), first, last, Stream(key, 0, 0, 0));
    });
    module.def("nested_savings", [](const py::object& draws, double samples, Key key) {
        const auto [each, variances, work] =
            nested::measure_savings(draws_of(draws), samples, Stream(key, 0, 0, 0));
        return py::make_tuple(each, variances, work);
    });
    module.def("power_sums_by_draw", [](const Array<double>& samples) {
        const auto length = [&](int axis) { return static_cast<std::size_t>(samples.shape(axis)); };
        return nested::power_sums(samples.data(), length(0), length(1), length(2));
    });
}

}  // namespace umc
