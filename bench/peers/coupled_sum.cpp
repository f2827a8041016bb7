// The paper's coupled sum in plain scalar C++.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <iostream>
#include <random>
#include <vector>

void coupled_sum(std::int64_t n, const double* q, int levels) {
    const double r = 0.05, sigma = 0.2, discount = std::exp(-r);
    std::mt19937_64 engine(1);
    std::normal_distribution<double> normal;
    std::uniform_real_distribution<double> uniform;
    std::vector<double> dw, step, root;
    for (int level = 0; level < levels; ++level) {
        step.push_back(std::ldexp(1.0, -level));
        root.push_back(std::sqrt(step.back()));
    }
    double sum = 0, squares = 0;
    for (std::int64_t copy = 0; copy < n; ++copy) {
        const double u = uniform(engine);
        int top = 0;
        while (top + 1 < levels && u < q[top + 1]) ++top;
        std::size_t steps = std::size_t{1} << top;
        if (dw.size() < steps) dw.resize(steps);
        for (std::size_t k = 0; k < steps; ++k) dw[k] = root[top] * normal(engine);
        double z = 0, finer = 0;
        for (int level = top; level >= 0; --level, steps /= 2) {
            const double h = step[level];
            double x = 1;
            for (std::size_t k = 0; k < steps; ++k) {
                x *= 1 + r * h + sigma * dw[k] + 0.5 * sigma * sigma * (dw[k] * dw[k] - h);
            }
            const double y = discount * std::max(x - 1, 0.0);
            if (level < top) z += (finer - y) / q[level + 1];
            finer = y;
            for (std::size_t k = 0; k < steps / 2; ++k) dw[k] = dw[2 * k] + dw[2 * k + 1];
        }
        z += finer;
        sum += z;
        squares += z * z;
    }
    const double mean = sum / n;
    std::printf("%.17g %.17g\n", mean, std::sqrt((squares / n - mean * mean) / (n - 1)));
    std::fflush(stdout);
}

int main() {
    std::int64_t n = 0;
    for (int levels = 0; std::cin >> n >> levels;) {
        std::vector<double> q(levels);
        for (double& entry : q) std::cin >> entry;
        coupled_sum(n, q.data(), levels);
    }
}
