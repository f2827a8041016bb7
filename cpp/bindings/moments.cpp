#include "moments/moments.hpp"

#include <cmath>

#include "bindings/records.hpp"

namespace umc {
namespace {

// The levels, and (count, mean, m2, m3, m4) in an array of shape (5, levels, outputs).
py::tuple to_arrays(const MomentTable& table) {
    const auto& rows = table.rows();
    const std::size_t outputs = rows.empty() ? 0 : rows.begin()->second.size();
    Array<std::int64_t> levels(static_cast<py::ssize_t>(rows.size()));
    Array<double> data({std::size_t{5}, rows.size(), outputs});
    py::ssize_t i = 0;
    for (const auto& [level, row] : rows) {
        levels.mutable_at(i) = level;
        py::ssize_t output = 0;
        for (const Moments& m : row) {
            py::ssize_t field = 0;
            for (const double value : {static_cast<double>(m.count), m.mean, m.m2, m.m3, m.m4}) {
                data.mutable_at(field++, i, output) = value;
            }
            ++output;
        }
        ++i;
    }
    return py::make_tuple(levels, data);
}

MomentTable from_arrays(const Array<std::int64_t>& levels, const Array<double>& data) {
    if (data.ndim() != 3 || data.shape(0) != 5 || data.shape(1) != levels.size()) {
        throw py::value_error("moments must have the shape (5, levels, outputs)");
    }
    const auto at = data.unchecked<3>();
    MomentTable table;
    for (py::ssize_t i = 0; i < data.shape(1); ++i) {
        for (py::ssize_t k = 0; k < data.shape(2); ++k) {
            if (!(at(0, i, k) >= 0 && at(0, i, k) < 0x1p62)) throw py::value_error("invalid count");
            table.add(levels.at(i), static_cast<std::size_t>(k),
                      {static_cast<std::int64_t>(at(0, i, k)), at(1, i, k), at(2, i, k),
                       at(3, i, k), at(4, i, k)});
        }
    }
    return table;
}

}  // namespace

py::object records::dump(const MomentTable& table) {
    const py::tuple arrays = to_arrays(table);
    auto moments = arrays[1].cast<Array<double>>();
    for (double& value : std::span(moments.mutable_data(), view(moments).size()))
        value = storable(value);
    return py::dict(py::arg("levels") = arrays[0].attr("tolist")(),
                    py::arg("moments") = moments.attr("tolist")());
}

void records::load(py::handle source, MomentTable& table) {
    if (source.is_none() || py::len(source["levels"]) == 0) return;
    table = from_arrays(source["levels"].cast<Array<std::int64_t>>(),
                        source["moments"].cast<Array<double>>());
}

void bind_moments(py::module_& module) {
    module.def("ratio", py::vectorize([](double top, double bottom, double otherwise) {
                   const double quotient = top / bottom;
                   return std::isfinite(quotient) ? quotient : otherwise;
               }));
    py::class_<MomentTable>(module, "MomentTable")
        .def(py::init(&from_arrays))
        .def("arrays", to_arrays)
        .def("__reduce__", [](const py::object& self) {
            return py::make_tuple(py::type::of(self), to_arrays(self.cast<const MomentTable&>()));
        });
}

}  // namespace umc
