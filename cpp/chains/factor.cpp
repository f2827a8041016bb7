#include "chains/factor.hpp"

namespace umc::chains {

void rotate(Numbers& first, Numbers& second, double a, double b) {
    const double length = std::hypot(a, b);
    if (length == 0) return;
    const double cosine = a / length, sine = b / length;
    for (Index i = 0; i < first.size(); ++i) {
        const double turned = cosine * first[i] + sine * second[i];
        second[i] = cosine * second[i] - sine * first[i], first[i] = turned;
    }
}

Factor Factor::of_columns(Rows columns) {
    for (Index i = 0; i < columns.size(); ++i) {
        for (Index j = i + 1; j < columns.size(); ++j) {
            rotate(columns[i], columns[j], columns[i][i], columns[j][i]);
            columns[j][i] = 0;
        }
        if (columns[i][i] < 0) add_to(columns[i], -2, columns[i]);
        columns[i][i] = std::max(columns[i][i], kTiny);
    }
    return {std::move(columns)};
}

std::optional<Factor> Factor::cholesky(Rows matrix, double least) {
    for (Index j = 0; j < matrix.size(); ++j) {
        Numbers& column = matrix[j];
        for (Index k = 0; k < j; ++k) add_to(column, -matrix[k][j], matrix[k]);
        if (!(column[j] > least)) return {};
        const double root = std::sqrt(column[j]);
        for (Index i = 0; i < column.size(); ++i) column[i] = i < j ? 0 : column[i] / root;
    }
    return Factor{std::move(matrix)};
}

double Factor::log_determinant() const {
    return sum_of(size(), [&](Index i) { return std::log(columns[i][i]); });
}

Factor Factor::scaled(double size) const {
    Factor found = *this;
    for (Numbers& column : found.columns) {
        for (double& entry : column) entry *= size;
    }
    return found;
}

Factor Factor::times(const Factor& other) const {
    Factor product{Rows(size(), Numbers(size()))};
    for (Index j = 0; j < size(); ++j) add_product(product.columns[j], 1, other.columns[j]);
    return product;
}

void Factor::add_product(Numbers& x, double weight, const Numbers& z) const {
    const Index n = size();
    for (Index j = 0; j < n; ++j) {
        const double own = weight * z[j], *column = columns[j].data();
        for (Index i = j; i < n; ++i) x[i] += own * column[i];
    }
}

double Factor::whiten(const Numbers& x, const Numbers& origin, Numbers& z) const {
    const Index n = size();
    z.resize(n);
    for (Index i = 0; i < n; ++i) z[i] = x[i] - origin[i];
    double squares = 0;
    for (Index j = 0; j < n; ++j) {
        const double* column = columns[j].data();
        const double own = z[j] /= column[j];
        for (Index i = j + 1; i < n; ++i) z[i] -= own * column[i];
        squares += own * own;
    }
    return squares;
}

}  // namespace umc::chains
