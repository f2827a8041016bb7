#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <map>
#include <span>
#include <vector>

namespace umc {

// The count, the mean and the sums of centred powers of a sample. Centring is what keeps a
// spread of 0.1 around 1e8 from cancelling.
struct Moments {
    std::int64_t count = 0;
    double mean = 0, m2 = 0, m3 = 0, m4 = 0;

    static Moments of(std::span<const double> values);
    void merge(const Moments& other);
    [[nodiscard]] Moments scaled(double factor) const;
    [[nodiscard]] bool finite() const;

    [[nodiscard]] double size() const { return static_cast<double>(count); }
    // The sample variance, which is 0 for a single draw.
    [[nodiscard]] double variance() const { return m2 / std::max(size() - 1, 1.0); }
    // The sums of the second and the fourth powers about zero.
    [[nodiscard]] double squares() const { return m2 + size() * mean * mean; }
    [[nodiscard]] double fourths() const {
        return m4 + mean * (4 * m3 + mean * (6 * m2 + size() * mean * mean));
    }
};

// A high moment may overflow, and JSON has no infinity. This returns the nearest that it has.
inline double storable(double value) {
    constexpr double most = std::numeric_limits<double>::max();
    return std::isnan(value) ? most : std::clamp(value, -most, most);
}

// Moments of each output, by level. Levels can be far apart, hence a map.
class MomentTable {
  public:
    using Row = std::vector<Moments>;
    using Rows = std::map<std::int64_t, Row>;

    void add(std::int64_t level, std::size_t output, const Moments& moments);
    void add(std::int64_t level, const Row& row);
    void merge(const MomentTable& other);
    // All the rows as one sample, under level 0.
    [[nodiscard]] MomentTable pooled() const;
    [[nodiscard]] const Rows& rows() const { return rows_; }
    // The row of the lowest level, which must exist.
    [[nodiscard]] const Row& first() const { return rows_.begin()->second; }

  private:
    Rows rows_;
};

}  // namespace umc
