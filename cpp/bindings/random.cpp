#include <algorithm>

#include "bindings/bindings.hpp"
#include "random/sobol.hpp"
#include "simd/buffer.hpp"

namespace umc {
namespace {

// An array of `count` values, made a block at a time by fill(first, out, n).
template <class T, class Fill>
Array<T> generate(std::size_t count, Fill fill) {
    Array<T> result(static_cast<py::ssize_t>(count));
    T* out = result.mutable_data();
    alignas(64) T block[kMaxBlock];
    for (std::size_t first = 0; first < count; first += kMaxBlock) {
        const std::size_t size = std::min(kMaxBlock, count - first);
        fill(first, block, padded(size));
        std::copy_n(block, size, out + first);
    }
    return result;
}

template <class T, void (Stream::*fill)(T*, std::size_t)>
Array<T> draw(Stream& stream, std::size_t count) {
    return generate<T>(count, [&](std::size_t, T* out, std::size_t n) { (stream.*fill)(out, n); });
}

void bind_stream(py::module_& module) {
    py::class_<Stream>(module, "Stream")
        .def(py::init<Key, std::uint64_t, std::uint64_t, std::uint64_t>())
        .def("bits", draw<std::uint64_t, &Stream::bits>)
        .def("uniforms", draw<double, &Stream::uniforms>)
        .def("normals", draw<double, &Stream::normals>)
        .def("binomial", &Stream::binomial)
        .def("centred_gammas",
             [](Stream& stream, double shape, std::size_t count) {
                 if (!(shape >= 1 && shape < 1e300)) throw py::value_error("shape must be >= 1");
                 return generate<double>(count, [&](std::size_t, double* out, std::size_t n) {
                     stream.normals(out, n);
                     stream.centred_gammas(shape, out, n);
                 });
             })
        // The generator alone, with no array to fill: the floor of the benchmarks.
        .def("discard_normals", [](Stream& stream, std::size_t count) {
            alignas(64) double block[kMaxBlock];
            for (std::size_t done = 0; done < count; done += kMaxBlock)
                stream.normals(block, kMaxBlock);
        });
}

void bind_sobol(py::module_& module) {
    py::class_<Sobol>(module, "Sobol")
        .def(py::init<std::vector<std::uint32_t>>())
        .def("digits",
             [](const Sobol& sobol, std::size_t dimension, std::size_t count) {
                 return generate<std::uint32_t>(
                     count, [&](std::size_t first, std::uint32_t* out, std::size_t n) {
                         sobol.digits(dimension, first, out, n);
                     });
             })
        .def("scrambled",
             [](const Sobol& sobol, std::size_t dimension, std::size_t count, Key key) {
                 Scrambling scrambling(sobol, key);
                 return generate<double>(count, [&](std::size_t first, double* out, std::size_t n) {
                     scrambling.uniforms(dimension, first, out, n);
                 });
             });
    module.def("inverse_normal", [](const Array<double>& uniforms) {
        const auto u = view(uniforms);
        return generate<double>(u.size(), [&](std::size_t first, double* out, std::size_t n) {
            for (std::size_t i = 0; i < n; ++i) out[i] = first + i < u.size() ? u[first + i] : 0.5;
            kernels().inverse_normal(out, n);
        });
    });
}

}  // namespace

void bind_random(py::module_& module) {
    module.def("philox", philox);
    bind_stream(module);
    bind_sobol(module);
}

}  // namespace umc
