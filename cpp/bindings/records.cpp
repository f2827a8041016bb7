#include "bindings/records.hpp"

namespace umc::records {

py::object entry_of(py::handle source, std::size_t place, py::handle name) {
    if (PyTuple_CheckExact(source.ptr())) return py::reinterpret_borrow<py::tuple>(source)[place];
    if (!py::isinstance<py::dict>(source)) return source.attr(name);
    return source.contains(name) ? py::object(source[name]) : py::none();
}

std::uint8_t place_of(py::handle source, const std::vector<py::handle>& names) {
    const auto found =
        std::ranges::find_if(names, [&](py::handle name) { return name.equal(source); });
    if (found == names.end())
        throw py::value_error("unknown name " + std::string(py::repr(source)));
    return static_cast<std::uint8_t>(found - names.begin());
}

// A single number counts as a list of one.
void load(py::handle source, std::vector<double>& numbers) {
    if (source.is_none()) return;
    const auto array = source.cast<Array<double>>();
    numbers.assign(view(array).begin(), view(array).end());
}

}  // namespace umc::records
