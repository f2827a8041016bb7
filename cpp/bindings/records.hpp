// Converts the records of estimators/record.hpp. One arrives as a dict, as a plain tuple, or as an
// object with those attributes, and leaves as a dict. An entry that is missing or None keeps its
// default, and so does an enumeration that is "auto".
#pragma once

#include <string_view>

#include "bindings/bindings.hpp"
#include "bindings/interpreter.hpp"
#include "plan/target.hpp"

namespace umc::records {

template <class T>
concept Record = requires { T::kFields; };
template <class T>
concept Named = requires(T value) { names_of(value); };
template <class T, template <class...> class Template>
inline constexpr bool kIs = false;
template <template <class...> class Template, class... Arguments>
inline constexpr bool kIs<Template<Arguments...>, Template> = true;

// Returns the names in a list that has commas between them. They are kept until the process ends.
template <class T>
const std::vector<py::handle>& names_in(std::string_view list) {
    static std::vector<py::handle> names;
    for (std::size_t start = names.empty() ? 0 : list.size(); start < list.size();) {
        const std::size_t end = std::min(list.find(',', start), list.size());
        names.emplace_back(
            PyUnicode_InternFromString(std::string(list, start, end - start).c_str()));
        start = end + 2;
    }
    return names;
}

// Returns the entry of a record that has this place and name.
py::object entry_of(py::handle source, std::size_t place, py::handle name);
// Returns the place of an enumeration's value among its names.
std::uint8_t place_of(py::handle source, const std::vector<py::handle>& names);
// A table is a dict of its levels and its moments, which has the axes (moment, level, output).
py::object dump(const MomentTable& table);
void load(py::handle source, MomentTable& table);
void load(py::handle source, std::vector<double>& numbers);

template <class T>
py::object dump(const T& value) {
    if constexpr (Record<T>) {
        py::dict entries;
        auto name = names_in<T>(T::kFields).begin();
        std::apply([&](const auto&... field) { ((entries[*name++] = dump(field)), ...); },
                   const_cast<T&>(value).fields());
        return entries;
    } else if constexpr (Named<T>) {
        return py::reinterpret_borrow<py::object>(
            names_in<T>(names_of(value))[static_cast<std::size_t>(value)]);
    } else if constexpr (kIs<T, std::optional>) {
        return value ? dump(*value) : py::none();
    } else if constexpr (kIs<T, std::vector>) {
        py::list items;
        for (const auto& item : value) items.append(dump(item));
        return items;
    } else if constexpr (std::is_same_v<T, PerOutput>) {
        return dump(value.values);
    } else if constexpr (std::is_same_v<T, std::function<void()>>) {
        return py::cpp_function([value] {
            const WithoutGil released;
            value();
        });
    } else if constexpr (kIs<T, std::function>) {
        return py::none();
    } else {
        return py::cast(value);
    }
}

template <class T>
void load(py::handle source, T& value);

// The function may be called with or without the GIL, but its last copy must end with it.
template <class Result, class... Arguments>
void load(py::handle source, std::function<Result(Arguments...)>& value) {
    if constexpr (std::is_same_v<std::function<Result(Arguments...)>, plan::Costs>) {
        if (py::isinstance<plan::PathCosts>(source)) {
            value = source.cast<plan::PathCosts>();
            return;
        }
    }
    value = [own = std::make_shared<py::function>(source.cast<py::function>())](
                const Arguments&... given) {
        std::optional<WithGil> acquired;
        if (WithoutGil::is_active()) acquired.emplace();
        Result result{};
        load(call(*own, py::make_tuple(dump(given)...)), result);
        return result;
    };
}

template <class T>
void load(py::handle source, T& value) {
    if (source.is_none()) return;
    if constexpr (Record<T>) {
        auto whole = py::reinterpret_borrow<py::object>(source);
        if constexpr (std::is_same_v<T, plan::Distribution>)
            whole = py::getattr(whole, "_record", whole);
        const std::vector<py::handle>& names = names_in<T>(T::kFields);
        std::size_t i = 0;
        std::apply([&](auto&... field) { ((load(entry_of(whole, i, names[i]), field), ++i), ...); },
                   value.fields());
    } else if constexpr (Named<T>) {
        value = static_cast<T>(place_of(source, names_in<T>(names_of(value))));
    } else if constexpr (kIs<T, std::optional>) {
        if (Named<typename T::value_type> && source.equal(py::str("auto"))) return;
        load(source, value.emplace());
    } else if constexpr (kIs<T, std::vector>) {
        for (const py::handle item : source) load(item, value.emplace_back());
    } else if constexpr (std::is_same_v<T, PerOutput>) {
        load(source, value.values);
    } else if constexpr (std::is_same_v<T, bool>) {
        value = py::bool_(py::reinterpret_borrow<py::object>(source));
    } else if constexpr (std::is_integral_v<T>) {
        // Some JSON tools write a whole number as 1.0.
        value = py::int_(py::reinterpret_borrow<py::object>(source)).cast<T>();
    } else {
        value = source.cast<T>();
    }
}

}  // namespace umc::records

namespace pybind11::detail {

template <umc::records::Record T>
struct type_caster<T> {
    PYBIND11_TYPE_CASTER(T, const_name("dict"));
    bool load(handle source, bool /*convert*/) {
        try {
            umc::records::load(source, value);
        } catch (const cast_error& error) {
            throw type_error(error.what());
        }
        return true;
    }
    static handle cast(const T& record, return_value_policy /*policy*/, handle /*parent*/) {
        return umc::records::dump(record).release();
    }
};

}  // namespace pybind11::detail
