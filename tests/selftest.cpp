// A check of the core that needs no Python, for processors that can only be emulated.
#include <cmath>
#include <cstdio>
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
    spec.importance = spec.initial_state = spec.initial_noise = {1};
    return {spec,
            {std::nullopt,
             merge.returning(
                 merge.times(std::sqrt(0.5), merge.add(Op::add, {merge.input(0), merge.input(1)}))),
             {step(true), step(false), step(false)},
             std::nullopt,
             std::nullopt,
             value.returning(payoff(value, 0)),
             difference.returning(
                 difference.add(Op::subtract, {payoff(difference, 0), payoff(difference, 1)})),
             {},
             {}}};
}

// Ten levels leave a bias of a tenth of the standard error; level 0 alone would leave a hundred.
bool prices_the_call(Estimator estimator) {
    constexpr std::int64_t n = std::int64_t{1} << 24;
    Job job{estimator, {}, {}, {1, 2}};
    Task task{0, 0, {}};
    std::int64_t deeper = 0;
    for (int level = 10; level >= 0; --level) {
        const std::int64_t reaching = level == 0 ? n : n >> (3 + 3 * level / 2);
        const std::int64_t weighted = estimator == Estimator::single ? reaching - deeper : reaching;
        job.levels.insert(job.levels.begin(), level);
        job.weights.insert(job.weights.begin(), n / static_cast<double>(weighted));
        task.strata.push_back({static_cast<std::size_t>(level), reaching - deeper, deeper,
                               std::ldexp(1.0, level - 17)});
        deeper = reaching;
    }
    const auto run = [&](std::size_t threads) {
        const auto tallies = run_tasks(call(), job, {task}, nullptr, {threads});
        return tallies[0].copies.pooled().rows().at(0)[0];
    };
    const Moments one = run(0), several = run(3);
    const double error = std::sqrt(one.m2) / n;
    std::printf("%s: %.9f +- %.1e\n", kernels().name, one.mean, error);
    return one.mean == several.mean && std::abs(one.mean - 0.10450583572185577) < 4 * error;
}

bool near(double found, double expected) {
    return found == expected || (std::isnan(found) && std::isnan(expected)) ||
           std::abs(found - expected) <= 1e-11 * std::abs(expected) + 1e-322;
}

double normal_cdf(double x) { return std::erfc(-x / std::numbers::sqrt2) / 2; }

bool kernels_match_the_standard_library() {
    const std::pair<Op, double (*)(double)> functions[] = {
        {Op::exp, std::exp},       {Op::expm1, std::expm1},   {Op::log, std::log},
        {Op::log1p, std::log1p},   {Op::cbrt, std::cbrt},     {Op::floor, std::floor},
        {Op::rint, std::rint},     {Op::sin, std::sin},       {Op::cos, std::cos},
        {Op::tan, std::tan},       {Op::arcsin, std::asin},   {Op::arccos, std::acos},
        {Op::arctan, std::atan},   {Op::sinh, std::sinh},     {Op::cosh, std::cosh},
        {Op::tanh, std::tanh},     {Op::arcsinh, std::asinh}, {Op::arccosh, std::acosh},
        {Op::arctanh, std::atanh}, {Op::erf, std::erf},       {Op::erfc, std::erfc},
        {Op::ndtr, normal_cdf}};
    const std::pair<Op, double (*)(double, double)> of_two[] = {
        {Op::power, std::pow}, {Op::hypot, std::hypot}, {Op::arctan2, std::atan2},
        {Op::fmax, std::fmax}, {Op::fmin, std::fmin},   {Op::copysign, std::copysign}};
    const double edges[] = {0,     1e-310, 1,        2.5,       -3,          15,
                            709.6, -730,   HUGE_VAL, -HUGE_VAL, std::nan("")};
    constexpr std::size_t count = std::size(edges);
    double u[kMaxBlock], a[kMaxBlock], b[kMaxBlock], y[kMaxBlock];
    Stream stream({1, 2}, 0, 0, 0);
    stream.uniforms(u, kMaxBlock);
    stream.normals(a, kMaxBlock);
    stream.normals(b, kMaxBlock);
    for (std::size_t i = 0; i < count * count; ++i) {
        a[i] = edges[i % count];
        b[i] = edges[i / count];
    }
    bool good = true;
    const auto compare = [&](Op op, const auto& expected) {
        kernels().operation(op, 0)(y, a, b, a, a, kMaxBlock);
        for (std::size_t i = 0; i < kMaxBlock; ++i) {
            if (near(y[i], expected(i))) continue;
            std::printf("operation %d of %g, %g gives %g\n", static_cast<int>(op), a[i], b[i],
                        y[i]);
            good = false;
        }
    };
    for (const auto& one : functions)
        compare(one.first, [&](std::size_t i) { return one.second(a[i]); });
    for (const auto& two : of_two)
        compare(two.first, [&](std::size_t i) { return two.second(a[i], b[i]); });
    std::copy_n(u, kMaxBlock, y);
    kernels().inverse_normal(y, kMaxBlock);
    for (std::size_t i = 0; i < kMaxBlock; ++i) good = good && near(normal_cdf(y[i]), u[i]);
    return good;
}

}  // namespace

int main() {
    int failed = kernels_match_the_standard_library() ? 0 : 1;
    // From the test vectors of Random123.
    failed += philox({0, 0}, {0, 0, 0, 0})[0] == 0x16554D9ECA36314C ? 0 : 1;
    for (const auto estimator : {Estimator::coupled, Estimator::independent, Estimator::single}) {
        failed += prices_the_call(estimator) ? 0 : 1;
    }
    std::printf("%d passed, %d failed\n", 5 - failed, failed);
    return failed;
}
