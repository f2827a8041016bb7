"""The benchmark suite: python bench/run.py [section ...]. Run nothing else beside it."""

import argparse
import sys

import application_cost
import building
import cluster
import contracts
import core_speed
import desk
import efficiency
import endless
import error_bars
import everyday
import exits
import greeks.check
import greeks.coverage
import greeks.desk
import greeks.methods
import greeks.speed
import jump_speed
import large
import own_models
import posterior_speed
import real_work
import references
import situations
import time_to_error
from survey import trial
from timing import MISSED, hardware

SECTIONS = {
    "table1": core_speed.table1,
    "coupled-sum": core_speed.coupled_sum,
    "hull": core_speed.hull,
    "interrupt": core_speed.interrupt,
    "limits": endless.run,
    "own-models": own_models.run,
    "large": large.run,
    "references": references.run,
    "iid": efficiency.independent_copies,
    "planning": efficiency.planning,
    "qmc": efficiency.quasi_random,
    "thousandfold": time_to_error.thousandfold,
    "auto": time_to_error.automatic,
    "contracts": contracts.run,
    "peers": real_work.against_peers,
    "desk": desk.against_peers,
    "greeks": greeks.speed.run,
    "desk-greeks": greeks.desk.speed,
    "greek-check": greeks.check.run,
    "exits": exits.run,
    "jumps": jump_speed.run,
    "bermudan": situations.bermudans,
    "hawkes": situations.hawkes_count,
    "applications": application_cost.run,
    "quantlib": time_to_error.quantlib,
    "qmcpy": time_to_error.qmcpy,
    "cluster": cluster.run,
    "release": real_work.against_release,
    "desk-release": desk.against_release,
    "building": building.run,
    "everyday": everyday.run,
    "survey": trial.run,
    "hard": error_bars.hard_cases,
    "coverage": error_bars.run,
    "held-out": error_bars.held_out,
    "short-cuts": error_bars.short_cuts,
    "bias": error_bars.with_bias,
    "jump-bars": error_bars.with_jumps,
    "situation-bars": situations.coverage,
    "posteriors": posterior_speed.run,
    "posterior-bars": error_bars.inference,
    "chain-bars": error_bars.applications,
    "greek-bars": greeks.coverage.run,
    "vega-map": greeks.desk.against_adjoints,
    "desk-bars": greeks.desk.coverage,
    "methods": greeks.methods.run,
}
SLOW = list(SECTIONS)[list(SECTIONS).index("release") :]


def main() -> int:
    listing = "\n".join(f"  {name:14} {run.__doc__}" for name, run in SECTIONS.items())
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog=f"sections:\n{listing}",
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("sections", nargs="*", help="default: all those before release")
    parser.add_argument("--strict", action="store_true", help="exit with 1 if a target is missed")
    parser.add_argument("--seed", type=int, default=0, help="of the survey's problems")
    parser.add_argument("--problems", type=int, default=1000, help="how many the survey draws")
    families = [family.__name__ for family in (*trial.FAMILIES, trial.derivative)]
    parser.add_argument("--family", choices=families, help="the only one that the survey draws")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section is called {', '.join(sorted(unknown))}")
    print(hardware())
    for name in arguments.sections or [name for name in SECTIONS if name not in SLOW]:
        print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
        survey = arguments.seed, arguments.problems, arguments.family
        SECTIONS[name](*(survey if name == "survey" else ()))
    print("\nMissed:\n  " + "\n  ".join(MISSED) if MISSED else "\nEvery target was met.")
    return int(arguments.strict and bool(MISSED))


if __name__ == "__main__":
    sys.exit(main())
