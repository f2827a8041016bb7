"""The `unbiasedmc` command."""

import argparse
import sys
from collections.abc import Sequence
from typing import NoReturn

from unbiasedmc import __version__
from unbiasedmc._checks import real
from unbiasedmc._sampling.cores import thread_count
from unbiasedmc._table1 import table1


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"unbiasedmc: error: {' '.join(message.splitlines())}\n")


def _parser() -> _Parser:
    parser = _Parser(prog="unbiasedmc", description="Unbiased Monte Carlo.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=__version__)
    table = parser.add_subparsers(dest="command", required=True).add_parser(
        "table1",
        help='reproduce Table 1 of Kahale, "Optimal unbiased estimators via convex hulls"',
        allow_abbrev=False,
    )
    table.add_argument(
        "--max-n",
        type=float,
        default=1e10,
        metavar="N",
        help="leave out rows with more copies (default 1e10)",
    )
    table.add_argument("--seed", type=int, metavar="S", help="default: a fresh one")
    table.add_argument("--workers", type=int, default=-1, metavar="K", help="default: all cores")
    table.add_argument(
        "--format", choices=("table", "json", "csv", "markdown", "latex"), default="table"
    )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = _parser()
    arguments = parser.parse_args(argv)
    try:
        real("--max-n", arguments.max_n, at_least=10**4)
        real("--seed", arguments.seed or 0, at_least=0)
        thread_count(arguments.workers)
    except ValueError as error:
        parser.error(str(error))
    try:
        table = table1(max_n=arguments.max_n, rng=arguments.seed, workers=arguments.workers)
    except KeyboardInterrupt:
        return 130
    text = (
        repr(table) if arguments.format == "table" else getattr(table, f"to_{arguments.format}")()
    )
    if not (sys.stdout.encoding or "utf").lower().startswith("utf"):
        text = text.replace(" ± ", "+/-")
    sys.stdout.write(text.rstrip("\n") + "\n")
    return 0
