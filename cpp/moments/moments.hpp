#pragma once

#include <cstdint>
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
};

// Moments of each output, by level. Levels can be far apart, hence a map.
class MomentTable {
  public:
    using Rows = std::map<std::int64_t, std::vector<Moments>>;

    void add(std::int64_t level, std::size_t output, const Moments& moments);
    void merge(const MomentTable& other);
    // All the rows as one sample, under level 0.
    [[nodiscard]] MomentTable pooled() const;
    [[nodiscard]] const Rows& rows() const { return rows_; }

  private:
    Rows rows_;
};

}  // namespace umc
