// Lower triangular factors of covariance matrices, and the few vector operations that chains need.
#pragma once

#include <optional>
#include <span>

#include "estimators/record.hpp"
#include "plan/numbers.hpp"

namespace umc::chains {

using namespace plan;

inline double dot(const Numbers& a, const Numbers& b) {
    return sum_of(a.size(), [&](Index i) { return a[i] * b[i]; });
}

// Adds `weight` times x to y.
inline void add_to(Numbers& y, double weight, const Numbers& x) {
    for (Index i = 0; i < y.size(); ++i) y[i] += weight * x[i];
}

// Returns the point that lies this share of the way from one point to another.
inline Numbers between(const Numbers& from, const Numbers& to, double share) {
    return each(from.size(), [&](Index i) { return from[i] + share * (to[i] - from[i]); });
}

// Turns two vectors in their own plane, by the rotation that takes (a, b) to (|(a, b)|, 0).
void rotate(Numbers& first, Numbers& second, double a, double b);

// A lower triangular L with a positive diagonal, which stands for the covariance L L'.
struct Factor {
    Rows columns;
    UMC_FIELDS(columns)

    // Returns the factor of A A' for a square A with these columns. The product is never formed,
    // since that would square the condition number.
    static Factor of_columns(Rows columns);
    // Returns the Cholesky factor of a symmetric matrix, unless a pivot is under `least`.
    static std::optional<Factor> cholesky(Rows matrix, double least);

    [[nodiscard]] Index size() const { return columns.size(); }
    [[nodiscard]] double log_determinant() const;
    [[nodiscard]] Factor scaled(double size) const;
    [[nodiscard]] Factor times(const Factor& other) const;
    // Adds `weight` times L z to x.
    void add_product(Numbers& x, double weight, const Numbers& z) const;
    // Sets z to the solution of L z = x - origin, and returns its squared length.
    double whiten(const Numbers& x, const Numbers& origin, Numbers& z) const;
};

}  // namespace umc::chains
