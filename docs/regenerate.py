"""Run the manual's examples, and write what they print and draw back into it.

Usage: python docs/regenerate.py [page.md ...]

What a block of Python prints goes into the block of text that follows it. The last figure that it
draws goes into the picture that follows those.
"""

import contextlib
import io
import os
import re
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import unbiasedmc as umc

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
_EXAMPLE = re.compile(
    r"(?<!<!-- not run -->\n)```python\n(?P<code>.*?)```\n"
    r"(\n```text\n(?P<output>.*?)```\n)?(\n!\[[^]]*\]\((?P<picture>[^)]+\.png)\))?",
    re.DOTALL,
)
_WIDTH = 88  # of a printed line that needs no scrolling
_DPI = 110


def examples(page: Path) -> list[re.Match[str]]:
    """Return each example of a page, with the output and the picture that it shows."""
    return list(_EXAMPLE.finditer(page.read_text(encoding="utf-8")))


def run(page: Path, names: dict[str, Any]) -> Iterator[tuple[re.Match[str], str]]:
    """Run a page's examples in order among these names, and yield each with what it printed."""
    for example in examples(page):
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("ignore", umc.UnreliableWarning)
            exec(example["code"], names)
        yield example, printed.getvalue()
        plt.close("all")


def _wrapped(printed: str) -> str:
    """Return printed text with each long line broken, after a semicolon if it has one."""
    lines = []
    for line in printed.splitlines():
        parts = line.replace("; ", ";\n  ").splitlines() if len(line) > _WIDTH else [line]
        lines += [textwrap.fill(part, _WIDTH, subsequent_indent="  ") for part in parts]
    return "".join(line + "\n" for line in lines)


def regenerate(page: Path) -> None:
    """Replace the outputs and the pictures of a page with those of a new run."""
    text, outputs = page.read_text(encoding="utf-8"), []
    for example, printed in run(page, {"__name__": "manual"}):
        if example["output"] is not None:
            outputs.append((*example.span("output"), _wrapped(printed)))
        if example["picture"]:
            plt.savefig(page.parent / example["picture"], dpi=_DPI)
    for start, end, printed in reversed(outputs):
        text = text[:start] + printed + text[end:]
    page.write_text(text, encoding="utf-8")


def draw_concepts() -> None:
    """Draw the picture of concepts.md from the levels of the paper's call."""
    call = umc.Expectation(umc.GBM(1, 0.05, 0.2), umc.Call(1), maturity=1, discount_rate=0.05)
    table = umc.diagnose(call, levels=6, n=4e6, rng=1).table
    levels, means, variances, costs = (table[x] for x in ("level", "mean", "variance", "cost"))
    figure, (left, middle, right) = plt.subplots(1, 3, figsize=(9, 3.1), layout="constrained")
    # The levels beyond the last add about as much to the mean as that one does.
    biases = np.cumsum(means) - (means.sum() + means[-1])
    left.axhline(0, color="black", linewidth=1, label="exact value")
    left.plot(levels, 100 * biases / means.sum(), "o-", label="mean of the level")
    left.set(title="Every level is biased", ylabel="bias, % of the value")
    middle.semilogy(levels, costs / costs[0], "s-", color="tab:orange", label="cost")
    middle.semilogy(levels, variances / variances[0], "o-", label="variance")
    middle.set(title="Deep differences vary little", ylabel="relative to level 0")
    gamma = umc.theory.independent_gamma(means, variances)
    q = umc.optimal_distribution(np.append(0, np.cumsum(costs)), gamma)
    right.semilogy(levels, q.survival(levels), "o-", color="tab:green", label="the hull's choice")
    right.set(title="So deep ones are rare", ylabel="chance of being drawn, $q_l$")
    for axes in left, middle, right:
        axes.set(xlabel="level $l$", xticks=levels)
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(DOCS / "pictures" / "concepts.png", dpi=_DPI)
    plt.close(figure)


if __name__ == "__main__":
    plt.switch_backend("agg")
    chosen = [Path(name).resolve() for name in sys.argv[1:]] or PAGES
    if DOCS / "concepts.md" in chosen:
        draw_concepts()
    for own in chosen:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)  # for the examples that write checkpoints
            regenerate(own)
            os.chdir(DOCS)
