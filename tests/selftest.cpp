// A check of the core that needs no Python, for processors that can only be emulated.
#include <cmath>
#include <cstdio>
#include <functional>
#include <numbers>

#include "estimators/sums.hpp"
#include "scheme/path_scheme.hpp"

namespace {

using namespace umc;

class Listing {
  public:
    std::int64_t add(Op op, std::array<std::int64_t, 4> arguments = {}, double value = 0) {
        nodes_.push_back({op, arguments, value});
        return static_cast<std::int64_t>(nodes_.size()) - 1;
    }
    std::int64_t number(double value) { return add(Op::constant, {}, value); }
    std::int64_t input(std::int64_t group) { return add(Op::input, {group, 0}); }
    std::int64_t times(double factor, std::int64_t x) {
        return add(Op::multiply, {number(factor), x});
    }
    Program returning(std::int64_t output) { return {nodes_, {output}, {}}; }

  private:
    std::vector<Node> nodes_;
};

// The paper's call: r = 0.05, sigma = 0.2, and a spot, strike and maturity of 1.
PathScheme call() {
    const auto step = [](bool first) {
        Listing p;
        const auto h = p.add(Op::parameter, {kStepSize});
        const auto growth =
            p.add(Op::milstein, {p.input(1), p.add(Op::add, {p.number(1), p.times(0.03, h)}),
                                 p.times(0.2, p.add(Op::sqrt, {h})), p.times(0.02, h)});
        return p.returning(first ? growth : p.add(Op::multiply, {p.input(0), growth}));
    };
    const auto payoff = [](Listing& p, std::int64_t group) {
        return p.add(Op::excess, {p.input(group), p.number(1), p.number(std::exp(-0.05))});
    };
    Listing merge, value, difference;
    PathSpec spec;
    spec.draws.brownian = 1;
    spec.initial_state = spec.initial_noise = {1};
    return {spec,
            {std::nullopt,
             merge.returning(
                 merge.times(std::sqrt(0.5), merge.add(Op::add, {merge.input(0), merge.input(1)}))),
             step(true), step(false), step(false), value.returning(payoff(value, 0)),
             difference.returning(
                 difference.add(Op::subtract, {payoff(difference, 0), payoff(difference, 1)}))}};
}

// Ten levels leave a bias of a tenth of the standard error; level 0 alone would leave a hundred.
bool prices_the_call(Estimator estimator) {
    constexpr std::int64_t n = std::int64_t{1} << 24;
    Ladder ladder{estimator, {}, {}};
    Task task{0, 0, {}};
    std::int64_t deeper = 0;
    for (int level = 10; level >= 0; --level) {
        const std::int64_t reaching = level == 0 ? n : n >> (3 + 3 * level / 2);
        const std::int64_t weighted = estimator == Estimator::single ? reaching - deeper : reaching;
        ladder.levels.insert(ladder.levels.begin(), level);
        ladder.weights.insert(ladder.weights.begin(), n / static_cast<double>(weighted));
        task.strata.push_back({static_cast<std::size_t>(level), reaching - deeper, deeper,
                               std::ldexp(1.0, level - 17)});
        deeper = reaching;
    }
    const auto run = [&](std::size_t threads) {
        const auto tallies = run_tasks(call(), ladder, {task}, {{1, 2}}, {threads});
        return tallies[0].copies.pooled().rows().at(0)[0];
    };
    const Moments one = run(0), several = run(3);
    const double error = std::sqrt(one.m2) / n;
    std::printf("%s: %.9f +- %.1e\n", kernels().name, one.mean, error);
    return one.mean == several.mean && std::abs(one.mean - 0.10450583572185577) < 4 * error;
}

bool near(double found, double expected) {
    return std::abs(found - expected) <= 1e-13 * std::abs(expected);
}

double normal_cdf(double x) { return std::erfc(-x / std::numbers::sqrt2) / 2; }

bool kernels_match_the_standard_library() {
    const std::pair<Op, std::function<double(double)>> functions[] = {
        {Op::exp, [](double x) { return std::exp(x); }},
        {Op::log, [](double x) { return std::log(x); }},
        {Op::sin, [](double x) { return std::sin(x); }},
        {Op::tanh, [](double x) { return std::tanh(x); }},
        {Op::power, [](double x) { return std::pow(x, x); }},
        {Op::ndtr, normal_cdf}};
    double u[kMaxBlock], y[kMaxBlock];
    Stream({1, 2}, 0, 0, 0).uniforms(u, kMaxBlock);
    bool good = true;
    for (const auto& [op, function] : functions) {
        kernels().operation(op, 0)(y, u, u, u, u, kMaxBlock);
        for (std::size_t i = 0; i < kMaxBlock; ++i) good = good && near(y[i], function(u[i]));
    }
    std::copy_n(u, kMaxBlock, y);
    kernels().inverse_normal(y, kMaxBlock);
    for (std::size_t i = 0; i < kMaxBlock; ++i) good = good && near(normal_cdf(y[i]), u[i]);
    return good;
}

}  // namespace

int main() {
    int failed = kernels_match_the_standard_library() ? 0 : 1;
    for (const auto estimator : {Estimator::coupled, Estimator::independent, Estimator::single}) {
        failed += prices_the_call(estimator) ? 0 : 1;
    }
    std::printf("%d passed, %d failed\n", 4 - failed, failed);
    return failed;
}
