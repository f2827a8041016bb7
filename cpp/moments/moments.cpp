#include "moments/moments.hpp"

#include <algorithm>
#include <cmath>

#include "simd/kernels.hpp"

namespace umc {

// One pass about the first value. That loses at most log2(count) bits, and a constant sample
// comes out with a spread of exactly zero.
Moments Moments::of(std::span<const double> values) {
    if (values.empty()) return {};
    double s[4];
    kernels().power_sums(values.data(), values.size(), values[0], s);
    const double d = s[0] / static_cast<double>(values.size());
    return {static_cast<std::int64_t>(values.size()), values[0] + d, std::max(s[1] - d * s[0], 0.0),
            s[2] - d * (3 * s[1] - 2 * d * s[0]),
            s[3] - d * (4 * s[2] - d * (6 * s[1] - 3 * d * s[0]))};
}

// Pébay (2008), "Formulas for robust, one-pass parallel computation of covariances and
// arbitrary-order statistical moments".
void Moments::merge(const Moments& other) {
    if (other.count == 0) return;
    if (count == 0) {
        *this = other;
        return;
    }
    const auto n = static_cast<double>(count + other.count);
    const double a = static_cast<double>(count) / n, b = static_cast<double>(other.count) / n;
    const double d = other.mean - mean, between = d * d * n * a * b;
    m4 += other.m4 + between * d * d * (a * a - a * b + b * b) +
          6 * d * d * (a * a * other.m2 + b * b * m2) + 4 * d * (a * other.m3 - b * m3);
    m3 += other.m3 + between * d * (a - b) + 3 * d * (a * other.m2 - b * m2);
    m2 += other.m2 + between;
    mean += d * b;
    count += other.count;
}

Moments Moments::scaled(double factor) const {
    const double square = factor * factor;
    return {count, mean * factor, m2 * square, m3 * square * factor, m4 * square * square};
}

bool Moments::finite() const { return std::isfinite(mean) && std::isfinite(m2); }

void MomentTable::add(std::int64_t level, std::size_t output, const Moments& moments) {
    std::vector<Moments>& row = rows_[level];
    if (row.size() <= output) row.resize(output + 1);
    row[output].merge(moments);
}

void MomentTable::add(std::int64_t level, const Row& row) {
    Row& own = rows_[level];
    if (own.size() < row.size()) own.resize(row.size());
    for (std::size_t output = 0; output < row.size(); ++output) own[output].merge(row[output]);
}

void MomentTable::merge(const MomentTable& other) {
    for (const auto& [level, row] : other.rows_) add(level, row);
}

MomentTable MomentTable::pooled() const {
    MomentTable all;
    for (const auto& [level, row] : rows_) all.add(0, row);
    return all;
}

}  // namespace umc
