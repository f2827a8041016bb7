"""Table 1 and the command line."""

import csv
import io
import json
import subprocess
import sys

import numpy as np
import pytest

import unbiasedmc as umc
from checks import CALL_VALUE
from unbiasedmc._cli import main

KEYS = ["estimator", "n", "price", "std", "work", "work_halfwidth", "work_x_variance"]


def test_the_papers_figures():
    table = umc.table1(max_n=1e8, rng=0)
    assert table["n"].tolist() == [10**4, 10**6, 10**8] * 2
    assert np.all(np.abs(table["price"] - CALL_VALUE) < 4 * table["std"])
    # Both figures are heavy-tailed, and the paper's own rows differ by a tenth in the second.
    for row, work, product in [(table[2], 1.125, 0.031), (table[5], 1.19, 0.028)]:
        assert row["work"] / row["n"] == pytest.approx(work, rel=0.01)
        assert row["work_x_variance"] == pytest.approx(product, rel=0.1)
        assert 0 < row["work_halfwidth"] < 0.01 * row["work"]


def printed(capsys, *arguments):
    assert main(["table1", "--max-n", "1e4", "--seed", "3", *arguments]) == 0
    output = capsys.readouterr()
    assert output.err == ""
    return output.out


def test_formats_hold_the_same_run(capsys):
    rows = json.loads(printed(capsys, "--format", "json"))
    assert rows == umc.table1(max_n=1e4, rng=3, workers=1)
    assert list(rows[0])[:7] == KEYS
    read = list(csv.DictReader(io.StringIO(printed(capsys, "--format", "csv"))))
    assert [float(row["price"]) for row in read] == [row["price"] for row in rows]
    price = f"{rows[0]['price']:.4f}"
    assert f"| coupled | 1e4 | {price} |" in printed(capsys, "--format", "markdown")
    assert f"coupled & 1e4 & {price} &" in printed(capsys, "--format", "latex")
    assert {price, "0.1063", "Seed:"} <= set(printed(capsys).split())


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("table1 --max-n nan", "--max-n"),
        ("table1 --max-n 0", "--max-n"),
        ("table1 --seed -1", "--seed"),
        ("table1 --workers 0", "workers"),
        ("table1 --format pdf", "--format"),
        ("table1 --max 1e4", "--max"),
        ("tabel1", "tabel1"),
        ("", "command"),
    ],
)
def test_bad_input_is_one_line_and_status_2(arguments, named, capsys):
    with pytest.raises(SystemExit) as stopped:
        main(arguments.split())
    output = capsys.readouterr()
    assert (stopped.value.code, output.out, output.err.count("\n")) == (2, "", 1)
    assert named in output.err


def test_it_runs_as_a_module():
    command = [sys.executable, "-m", "unbiasedmc", "--version"]
    assert subprocess.check_output(command, text=True).strip() == umc.__version__
