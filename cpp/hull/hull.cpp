#include "hull/hull.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

namespace umc {
namespace {

using Points = std::span<const double>;

// Whether rise1 / run1 < rise2 / run2, also where the quotients leave the range of a double.
bool shallower(double rise1, double run1, double rise2, double run2) {
    const double first = rise1 / run1, second = rise2 / run2;
    if (std::isnormal(first) || std::isnormal(second)) return first < second;
    int exponent[4];
    const double left = std::frexp(rise1, &exponent[0]) / std::frexp(run1, &exponent[1]);
    const double right = std::frexp(rise2, &exponent[2]) / std::frexp(run2, &exponent[3]);
    const int gap = exponent[0] - exponent[1] - exponent[2] + exponent[3];
    return std::ldexp(left, std::clamp(gap, -8, 8)) < right;
}

// The set B(0), by Andrew's (1979) monotone chain: each point is pushed and popped at most once.
std::vector<std::size_t> vertices(Points t, Points gamma) {
    std::vector<std::size_t> kept;
    kept.reserve(t.size());
    for (std::size_t next = 0; next < t.size(); ++next) {
        while (kept.size() >= 2) {
            const std::size_t a = kept[kept.size() - 2], b = kept.back();
            if (shallower(gamma[b] - gamma[a], t[b] - t[a], gamma[next] - gamma[b],
                          t[next] - t[b])) {
                break;
            }
            kept.pop_back();
        }
        kept.push_back(next);
    }
    return kept;
}

}  // namespace

void lower_hull(Points t, Points gamma, std::span<double> out) {
    const auto kept = vertices(t, gamma);
    for (std::size_t k = 0; k + 1 < kept.size(); ++k) {
        const std::size_t a = kept[k], b = kept[k + 1];
        out[a] = gamma[a];
        // Measured from the lower end, so that small values keep their relative accuracy.
        const std::size_t low = gamma[a] < gamma[b] ? a : b, high = a + b - low;
        for (std::size_t i = a + 1; i < b; ++i) {
            const double share = (t[i] - t[low]) / (t[high] - t[low]);
            out[i] = std::min(gamma[i], gamma[low] + (gamma[high] - gamma[low]) * share);
        }
    }
    out.back() = gamma.back();
}

void optimal_survival(Points t, Points gamma, std::span<double> q) {
    const auto kept = vertices(t, gamma);
    const auto root_theta = [&](std::size_t k) {
        const std::size_t a = kept[k], b = kept[k + 1];
        return std::sqrt(gamma[a] - gamma[b]) / std::sqrt(t[b] - t[a]);
    };
    const double first = root_theta(0);
    double survival = 1;
    for (std::size_t k = 0; k + 1 < kept.size(); ++k) {
        survival = std::min(survival, root_theta(k) / first);  // rounding must not raise q
        for (std::size_t i = kept[k]; i < kept[k + 1]; ++i) q[i] = survival;
    }
}

}  // namespace umc
