// A scheme whose draws come from a Python function, so that users' sequences go through the
// same estimators as paths do.
#include <algorithm>

#include "bindings/bindings.hpp"
#include "bindings/interpreter.hpp"
#include "scheme/scheme.hpp"
#include "simd/buffer.hpp"

namespace umc {
namespace {

class CallbackScheme final : public Scheme {
  public:
    // draw(levels, count, seed) returns values and differences: (2, levels, outputs, count).
    CallbackScheme(py::function draw, std::size_t outputs, std::size_t block)
        : draw_(std::move(draw)), outputs_(outputs), block_(block) {
        if (outputs == 0 || block == 0) throw py::value_error("outputs and block must be positive");
    }

    [[nodiscard]] std::unique_ptr<Sampler> sampler(const Cancel& /*cancel*/) const override {
        return std::make_unique<CallbackSampler>(*this);
    }
    [[nodiscard]] std::size_t outputs() const override { return outputs_; }
    [[nodiscard]] std::size_t block() const override { return block_; }

  private:
    class CallbackSampler final : public Sampler {
      public:
        explicit CallbackSampler(const CallbackScheme& scheme)
            : scheme_(scheme),
              value_(scheme.outputs_ * scheme.stride()),
              difference_(scheme.outputs_ * scheme.stride()) {}

        void simulate(std::span<const Level> levels, std::size_t count, Stream& stream,
                      const ScrambledPoints* /*points*/) override {
            const WithGil acquired;
            const Key seed{stream.word(), stream.word()};
            const Array<double> drawn =
                call(scheme_.draw_,
                     py::make_tuple(std::vector(levels.begin(), levels.end()), count, seed));
            levels_ = levels.size();
            count_ = count;
            if (view(drawn).size() != 2 * levels_ * scheme_.outputs_ * count) {
                throw py::value_error("draw returned an array of the wrong size");
            }
            drawn_.assign(view(drawn).begin(), view(drawn).end());
        }
        const double* value(std::size_t i) override { return spread(i, value_); }
        const double* difference(std::size_t i) override {
            return spread(levels_ + i, difference_);
        }

      private:
        const double* spread(std::size_t index, Buffer& rows) const {
            for (std::size_t output = 0; output < scheme_.outputs_; ++output) {
                std::copy_n(&drawn_[(index * scheme_.outputs_ + output) * count_], count_,
                            rows.data() + output * scheme_.stride());
            }
            return rows.data();
        }

        const CallbackScheme& scheme_;
        Buffer value_, difference_;
        std::vector<double> drawn_;
        std::size_t levels_ = 0, count_ = 0;
    };

    py::function draw_;
    std::size_t outputs_, block_;
};

}  // namespace

void bind_callback(py::module_& module) {
    py::class_<CallbackScheme, Scheme>(module, "CallbackScheme")
        .def(py::init<py::function, std::size_t, std::size_t>());
}

}  // namespace umc
