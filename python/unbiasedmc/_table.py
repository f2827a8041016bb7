"""Rows that read well in a terminal and a notebook, and export without surprises."""

import csv
import html
import io
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

_LATEX: dict[str, Any] = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
}
_MARKDOWN: dict[str, Any] = {c: "\\" + c for c in "\\|*_`[]<>&"} | {"\n": " "}


def plain(value: Any) -> Any:
    """Return a value in built-in types only, with None for what JSON cannot hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def shown(value: Any) -> str:
    """Return one cell of a table as text."""
    if isinstance(value, list | np.ndarray):
        return "[" + ", ".join([*map(shown, value[:3]), *["..."] * (len(value) > 3)]) + "]"
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.4g}"
    return "" if value is None else str(value)


def paragraphs(*lines: str) -> str:
    """Return lines of text as HTML paragraphs."""
    return "".join(f"<p>{html.escape(line)}</p>" for line in lines)


class Table(list[dict[str, Any]]):
    """A list of rows, each of which is a dict.

    `table["name"]` is a column, and `pandas.DataFrame(table)` works.
    """

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return np.array([row[key] for row in self])
        return super().__getitem__(key)

    def _cells(self) -> list[list[str]]:
        """Return the header and the rows, formatted for reading."""
        header = list(self[0]) if self else []
        return [header, *([shown(row[name]) for name in header] for row in self)]

    def _abridged(self) -> list[list[str]]:
        cells = self._cells()
        return cells if len(cells) <= 40 else [*cells[:25], ["..."] * len(cells[0]), *cells[-5:]]

    def __repr__(self) -> str:
        cells = self._abridged()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in cells)

    def _repr_html_(self) -> str:
        def line(tag: str, row: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

        header, *rows = self._abridged()
        return f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>"

    def to_json(self) -> str:
        """Return the rows as JSON, at full precision."""
        return json.dumps(plain(self), indent=2)

    def to_csv(self) -> str:
        """Return the rows as CSV, at full precision.

        Text that a spreadsheet would run as a formula gets a leading quote.
        """

        def inert(value: Any) -> Any:
            formula = isinstance(value, str) and value.startswith(tuple("=+-@\t\r"))
            return "'" + value if formula else value

        text = io.StringIO()
        rows = [list(self[0]) if self else [], *(plain(row).values() for row in self)]
        csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
        return text.getvalue()

    def to_markdown(self) -> str:
        """Return the rows as a Markdown table."""
        header, *rows = ([c.translate(str.maketrans(_MARKDOWN)) for c in r] for r in self._cells())
        return "\n".join(
            f"| {' | '.join(row)} |" for row in (header, ["---:"] * len(header), *rows)
        )

    def to_latex(self) -> str:
        """Return the rows as a LaTeX tabular environment that needs no package."""
        cells = self._cells()
        header, *rows = (
            " & ".join(c.translate(str.maketrans(_LATEX)) for c in row) + r" \\" for row in cells
        )
        begin = r"\begin{tabular}{" + "r" * len(cells[0]) + "}"
        return "\n".join([begin, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"])
