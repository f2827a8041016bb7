"""Results, diagnoses, tables, pictures and the progress bar."""

import dataclasses
import io
import json
import os
import pty
import re
import time
from unittest.mock import Mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import unbiasedmc as umc
from applications import NORMAL
from checks import CALL, ESTIMATORS, bits, output_of, python
from problems import PAPER_Q, discounted
from unbiasedmc import plot
from unbiasedmc._report.progress import progress_bar
from unbiasedmc._table import Table


@pytest.fixture(scope="module")
def diagnosis():
    return umc.diagnose(CALL, n=50_000, rng=0)


@pytest.mark.parametrize("strike", [1, [0.9, 1.1]])
def test_a_result(strike):
    result = umc.estimate(discounted(umc.Call(strike)), n=1e5, rng=0)
    assert np.shape(result.estimate) == np.shape(result.standard_error) == np.shape(strike)
    interval = result.confidence_interval(confidence_level=0.99)
    assert interval.high - result.estimate == pytest.approx(
        2.5758 * result.standard_error, rel=1e-3
    )
    assert (interval.low + interval.high) / 2 == pytest.approx(result.estimate)
    assert (
        json.loads(json.dumps(result.to_dict()))["estimate"] == np.asarray(result.estimate).tolist()
    )
    assert pd.DataFrame(result.levels)["count"][0] == result.levels[0]["count"]
    assert "±" in repr(result)
    assert "<table>" in result._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.estimate = 0


def test_the_calls_rates_and_predictions(diagnosis):
    rates = {name: rate.value for name, rate in diagnosis.rates.items()}
    assert rates == pytest.approx({"weak": 1, "variance": 2, "cost": 1}, abs=0.1)
    assert (diagnosis.finite, diagnosis.consistent) == (True, True)
    assert list(pd.DataFrame(diagnosis.table))[:5] == [
        "level",
        "mean",
        "variance",
        "kurtosis",
        "cost",
    ]
    for estimator, row in zip(ESTIMATORS, diagnosis.predictions, strict=True):
        run = umc.estimate(CALL, n=1e7, estimator=estimator, rng=0)
        assert row["work_x_variance"] == pytest.approx(run.work * run.standard_error**2, rel=0.1)
    assert diagnosis.verdict in repr(diagnosis)
    assert diagnosis.verdict in diagnosis._repr_html_()


def test_rates_are_fitted_on_the_fine_levels():
    def sample(level, n, rng):
        return rng.normal(0, 2.0 ** (-level / 2) * (1 if level > 2 else 100), n)

    found = umc.diagnose(umc.Differences(sample, lambda level: 2**level), levels=9, rng=0)
    assert abs(found.rates["variance"].value - 1) < 4 * found.rates["variance"].error < 0.1
    assert found.table["kurtosis"] == pytest.approx(3, abs=0.25)
    assert found.finite is False
    assert np.all(np.isinf(found.predictions["work_x_variance"]))


def test_levels_that_disagree_in_mean_are_found():
    def sample(level, n, rng):
        values = rng.normal(size=(n, 1)) * (1 - 0.5 ** np.arange(1, level + 2))
        values[:, -1] += 0.2 * 0.5**level
        return values

    assert not umc.diagnose(umc.Approximations(sample, lambda level: 2**level), rng=0).consistent


def test_pictures_show_their_data(diagnosis):
    t, gamma = range(7), [20, 22, 14, 5, 4, 1, 0]
    ax = plt.subplots()[1]
    assert plot.hull(t, gamma, ax=ax) is ax
    assert [list(line.get_ydata()) for line in ax.lines] == [gamma, [20, 15, 10, 5, 3, 1, 0]]
    assert list(plot.distribution(PAPER_Q).lines[0].get_ydata()) == list(PAPER_Q.survival(range(9)))
    figure = diagnosis.plot()
    figure.canvas.draw()
    assert list(figure.axes[1].lines[0].get_ydata()) == list(diagnosis.table["variance"])
    plt.close("all")


def test_a_picture_of_meetings():
    found = umc.diagnose(NORMAL.build(), n=1000, rng=0)
    times, distance = found.plot().axes
    assert sum(bar.get_height() for bar in times.patches) == 1000
    assert distance.lines[0].get_ydata()[1] == found.meetings["distance"][1]
    plt.close("all")


def test_a_notebook_shows_a_diagnosis_once(diagnosis, monkeypatch):
    figure = diagnosis.plot()
    monkeypatch.setattr(plt, "get_backend", lambda: "inline")
    assert plt.fignum_exists(figure.number)
    figure._repr_html_()
    assert not plt.fignum_exists(figure.number)


def test_a_notebook_shows_several_outputs_as_a_table():
    result = umc.estimate(discounted(umc.Call([1, 1.1])), n=10_000, rng=0)
    shown = dataclasses.replace(result, names=("<a>", "b"))._repr_html_()
    assert shown.startswith("<table><tr><th>output</th><th>estimate</th></tr><tr><td>&lt;a&gt;")


def test_text_stays_text():
    table = Table([{"<b>": "=1+1", "x": r"50% \ a_b|c"}])
    assert "&lt;b&gt;" in table._repr_html_()
    assert table.to_csv().splitlines()[1].startswith("'=1+1,")
    assert r"50\% \textbackslash{} a\_b\textbar{}c" in table.to_latex()
    assert r"a\_b\|c" in table.to_markdown()


RUN = """
import unbiasedmc as umc
from problems import RHEE_GLYNN
umc.estimate(RHEE_GLYNN["call"].problem, n=1e15, max_time=0.6)
"""


def test_the_bar_shows_on_a_terminal_only():
    assert output_of("sys.stderr = sys.stdout" + RUN) == ""
    reader, writer = pty.openpty()
    with python(RUN, stderr=writer, env=os.environ | {"TERM": "xterm"}) as child:
        assert child.wait(60) == 0
    os.set_blocking(reader, False)
    shown = os.read(reader, 2**16).decode()
    os.close(reader)
    os.close(writer)
    assert "standard error" in shown
    assert "s left" in shown


def test_a_log_file_gets_lines_while_the_run_goes_on(tmp_path):
    log = tmp_path / "log"
    code = RUN.replace("max_time=0.6", "max_time=60, progress=True, workers=1")
    with log.open("w") as file, python(code, stderr=file) as child:
        while "s left" not in log.read_text() and child.poll() is None:
            time.sleep(0.05)
        assert child.poll() is None
        child.kill()
    assert re.fullmatch(
        r"unbiasedmc: 0%\n(unbiasedmc: \d+% standard error \S+, \S+ s left\n)+", log.read_text()
    )


def test_a_log_gets_few_lines_and_ends_with_done(capsys, monkeypatch):
    clock = iter(np.arange(0, 3600, 0.05))
    monkeypatch.setattr("unbiasedmc._report.progress.time", Mock(monotonic=lambda: next(clock)))
    with progress_bar(True) as update:
        for fraction in np.linspace(0, 1, 30_000):
            update(fraction, 0.1)
    lines = capsys.readouterr().err.splitlines()
    assert 50 < len(lines) < 60  # for 50 minutes
    assert lines[-1] == "unbiasedmc: 100% done"


def test_a_seed_as_text_survives_other_readers_of_json():
    first = umc.estimate(CALL, n=1e4, rng=np.random.SeedSequence(0))
    assert first.to_dict()["seed"] == first.seed > 2**64
    text = json.dumps([first.to_dict(seed_as_text=True)])
    in_doubles = json.loads(text, parse_int=float)[0]  # as JavaScript reads it
    for seed in (in_doubles["seed"], pd.read_json(io.StringIO(text)).seed[0]):
        assert bits(umc.estimate(CALL, n=1e4, rng=seed)) == bits(first)
