"""The examples in the docstrings, the manual and examples/ all run, and print what they show."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import references
import regenerate
import unbiasedmc as umc
from checks import assert_agrees
from unbiasedmc import extend, plot, theory

ROOT = Path(__file__).parent.parent
NUMBER = r"-?\d+\.?\d*(?:e[-+]\d+)?"
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (umc, extend, plot, theory)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


def test_docstrings():
    names = [module.name for module in pkgutil.walk_packages(umc.__path__, "unbiasedmc.")]
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in ["unbiasedmc", *names]]
    plot.plt.close("all")
    assert sum(outcome.failed for outcome in outcomes) == 0
    assert sum(outcome.attempted for outcome in outcomes) > len(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_has_its_parameters_and_an_example(name):
    own = PUBLIC[name]
    text = inspect.cleandoc(own.__doc__)
    assert "\n>>> " in text
    if not (inspect.isclass(own) and issubclass(own, Exception)):
        entries = " ".join(re.findall(r"^(\w[\w, ]*?)(?: : .*)?\n    \S", text, re.MULTILINE))
        assert set(inspect.signature(own).parameters) <= set(re.findall(r"\w+", entries))


def test_both_lists_have_every_public_name():
    glance, reference = ((ROOT / "docs" / x).read_text() for x in ("api.md", "reference.md"))
    assert [name for name in umc.__all__ if not re.search(rf"`{name}\b", glance)] == []
    assert [name for name in umc.__all__ if f":: unbiasedmc.{name}\n" not in reference] == []


def estimates(printed):
    return np.array(re.findall(rf"({NUMBER})\s+±\s+({NUMBER})", printed), float).reshape(-1, 2).T


def statuses(printed):
    return re.findall(r"^(?:converged|budget|unreliable)\b", printed, re.MULTILINE)


@pytest.mark.parametrize(
    "page", list(filter(regenerate.examples, regenerate.PAGES)), ids=lambda page: page.name
)
def test_pages(page, tmp_path, monkeypatch):
    """Another processor may draw other numbers, so they need only agree to their error bars."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for example, printed in regenerate.run(page, names):
        shown = example["output"] or ""
        assert bool(printed) == bool(shown), example["code"]
        assert statuses(printed) == statuses(shown)
        (values, errors), (expected, allowed) = estimates(printed), estimates(shown)
        assert len(values) == len(expected)
        assert np.all(np.abs(values - expected) <= 4 * np.hypot(errors, allowed)), printed
    failed = [name for name, x in names.items() if isinstance(x, umc.Result) and not x.success]
    assert failed == ["doubtful"] * (page.name == "tutorial.md")


@pytest.mark.parametrize("page", regenerate.PAGES, ids=lambda page: page.name)
def test_links_and_named_tests_exist(page):
    text = page.read_text()
    for target in re.findall(r"\]\(([^):#]+)[^):]*\)", text):
        assert (page.parent / target).exists(), target
    for file, name in re.findall(r"`(test_\w+\.py)::(\w+)`", text):
        assert f"def {name}(" in (ROOT / "tests" / file).read_text()


def example(name):
    return runpy.run_path(ROOT / "examples" / f"{name}.py")["result"]


def test_local_volatility():
    names = runpy.run_path(ROOT / "examples" / "local_volatility.py")
    assert_agrees(names["result"], names["reference"])


def test_basket():
    (case,) = (case for case in references.CASES if case["id"] == "basket_krekel_K110")
    assert_agrees(example("basket"), case["value"])


def test_autocallable():
    """Against plain NumPy paths, with the note's terms followed one date at a time."""
    names, n = runpy.run_path(ROOT / "examples" / "autocallable.py"), 400_000
    stocks, rng = names["stocks"], np.random.default_rng(0)
    sigma, paid, live = np.array(stocks.sigma), np.zeros(n), np.ones(n, bool)
    x = np.ones((n, 3))
    for year in np.arange(1, 7) / 2:
        z = rng.multivariate_normal(np.zeros(3), stocks.correlation, n)
        x *= np.exp((0.03 - sigma**2 / 2) / 2 + sigma * z / 2**0.5)
        called = live & (x.min(axis=1) >= 1)
        paid[called], live = (1 + 0.08 * year) * np.exp(-0.03 * year), live & ~called
    worst = x.min(axis=1)[live]
    paid[live] = np.where(worst < 0.6, worst, 1) * np.exp(-0.09)
    assert abs(names["result"].estimate - paid.mean()) < 4.2 * paid.std() / n**0.5


@pytest.mark.slow
def test_calibration():
    """The quotes' noise of 5e-3 moves xi most, by up to about 1%."""
    fit = runpy.run_path(ROOT / "examples" / "calibration.py")["fit"]
    assert fit.x == pytest.approx([0.05, 0.08, 0.35, -0.6], rel=0.03)


@pytest.mark.slow
def test_stochastic_gradient():
    """Over seeds, either descent ends within about 0.01 of where it converges."""
    holdings = runpy.run_path(ROOT / "examples" / "stochastic_gradient.py")["holdings"]
    assert holdings["unbiased"] == pytest.approx(0.5, abs=0.04)
    assert holdings["plug-in"] > 0.7


def test_waiting_time():
    assert_agrees(example("waiting_time"), 13 / 24)


def test_random_pde():
    assert_agrees(example("random_pde"), stats.norm.expect(lambda s: 1 / special.exprel(-s)))
