// Plain data that crosses to Python by name. bindings/records.hpp converts it, so the names of
// whatever a checkpoint holds are part of its format.
#pragma once

#include <cstdint>
#include <tuple>
#include <vector>

// Lists the members of a struct.
#define UMC_FIELDS(...)                                  \
    static constexpr const char* kFields = #__VA_ARGS__; \
    auto fields() { return std::tie(__VA_ARGS__); }

// Declares an enumeration whose values are strings in Python.
#define UMC_ENUM(Name, ...)                         \
    enum class Name : std::uint8_t { __VA_ARGS__ }; \
    constexpr const char* names_of(Name) { return #__VA_ARGS__; }

namespace umc {

// A number for each output, or one for them all. It is zero if none was given.
struct PerOutput {
    std::vector<double> values;

    double operator[](std::size_t output) const {
        return values.size() == 1 ? values[0] : output < values.size() ? values[output] : 0;
    }
    [[nodiscard]] bool has(std::size_t output) const { return (*this)[output] != 0; }
    [[nodiscard]] bool any() const {
        for (const double value : values) {
            if (value != 0) return true;
        }
        return false;
    }
};

}  // namespace umc
