// A matrix is an array in Python. Neither side copies the other's.
#pragma once

#include "bindings/bindings.hpp"
#include "program/evaluate.hpp"

namespace pybind11::detail {

template <>
struct type_caster<umc::MatrixView> {
    PYBIND11_TYPE_CASTER(umc::MatrixView, const_name("NDArray[float]"));
    bool load(handle source, bool /*convert*/) {
        held = decltype(held)::ensure(source);
        if (!held) return false;
        if (held.ndim() != 2) throw value_error("inputs must have the shape (rows, points)");
        value = {held.data(), static_cast<std::size_t>(held.shape(0)),
                 static_cast<std::size_t>(held.shape(1)), held.strides(0) / held.itemsize(),
                 held.strides(1) / held.itemsize()};
        return true;
    }
    array_t<double, int{array::forcecast} | int{npy_api::NPY_ARRAY_ALIGNED_}> held;
};

template <>
struct type_caster<umc::Matrix> {
    static constexpr auto name = const_name("NDArray[float]");
    static handle cast(umc::Matrix&& points, return_value_policy /*policy*/, handle /*parent*/) {
        auto* kept = new umc::Matrix(std::move(points));
        const capsule owner(kept, [](void* own) { delete static_cast<umc::Matrix*>(own); });
        return umc::Array<double>({kept->rows, kept->count}, kept->values.data(), owner).release();
    }
};

}  // namespace pybind11::detail
