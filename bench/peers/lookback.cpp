// QuantLib's Monte Carlo lookback engine, which its Python package does not expose.
#include <cstdint>
#include <iostream>
#include <ql/exercise.hpp>
#include <ql/pricingengines/lookback/mclookbackengine.hpp>
#include <ql/quotes/simplequote.hpp>
#include <ql/termstructures/volatility/equityfx/blackconstantvol.hpp>
#include <ql/termstructures/yield/flatforward.hpp>
#include <ql/time/calendars/nullcalendar.hpp>
#include <ql/time/daycounters/actual365fixed.hpp>

void lookback(std::int64_t steps, std::int64_t samples) {
    using namespace QuantLib;
    const Date today(2, January, 2025);
    Settings::instance().evaluationDate() = today;
    const Actual365Fixed days;
    const auto process = ext::make_shared<BlackScholesProcess>(
        Handle<Quote>(ext::make_shared<SimpleQuote>(1.0)),
        Handle<YieldTermStructure>(ext::make_shared<FlatForward>(today, 0.05, days)),
        Handle<BlackVolTermStructure>(
            ext::make_shared<BlackConstantVol>(today, NullCalendar(), 0.2, days)));
    ContinuousFloatingLookbackOption option(1.0, ext::make_shared<FloatingTypePayoff>(Option::Call),
                                            ext::make_shared<EuropeanExercise>(today + 365));
    option.setPricingEngine(
        MakeMCLookbackEngine<ContinuousFloatingLookbackOption, PseudoRandom>(process)
            .withSteps(steps)
            .withSamples(samples)
            .withAntitheticVariate()
            .withSeed(1));
    std::cout << option.NPV() << ' ' << option.errorEstimate() << std::endl;
}

int main() {
    std::cout.precision(17);
    for (std::int64_t steps = 0, samples = 0; std::cin >> steps >> samples;)
        lookback(steps, samples);
}
