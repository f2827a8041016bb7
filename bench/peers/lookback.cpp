// QuantLib's Monte Carlo lookback engine, which its Python package does not expose.
#include <cstdint>
#include <ql/exercise.hpp>
#include <ql/pricingengines/lookback/mclookbackengine.hpp>
#include <ql/quotes/simplequote.hpp>
#include <ql/termstructures/volatility/equityfx/blackconstantvol.hpp>
#include <ql/termstructures/yield/flatforward.hpp>
#include <ql/time/calendars/nullcalendar.hpp>
#include <ql/time/daycounters/actual365fixed.hpp>

extern "C" void lookback(std::int64_t steps, std::int64_t samples, double* result) {
    using namespace QuantLib;
    const Date today(2, January, 2025);
    Settings::instance().evaluationDate() = today;
    const Actual365Fixed days;
    const auto process = ext::make_shared<BlackScholesProcess>(
        Handle<Quote>(ext::make_shared<SimpleQuote>(1.0)),
        Handle<YieldTermStructure>(ext::make_shared<FlatForward>(today, 0.05, days)),
        Handle<BlackVolTermStructure>(ext::make_shared<BlackConstantVol>(today, NullCalendar(), 0.2, days)));
    ContinuousFloatingLookbackOption option(1.0, ext::make_shared<FloatingTypePayoff>(Option::Call),
                                            ext::make_shared<EuropeanExercise>(today + 365));
    option.setPricingEngine(MakeMCLookbackEngine<ContinuousFloatingLookbackOption, PseudoRandom>(process)
                                .withSteps(steps)
                                .withSamples(samples)
                                .withAntitheticVariate()
                                .withSeed(1));
    result[0] = option.NPV();
    result[1] = option.errorEstimate();
}
