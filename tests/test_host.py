"""The library as a guest: it leaves the process that hosts it as it found it."""

import io
import os
import subprocess
import sys

import numpy as np
import pytest

import unbiasedmc as umc
from checks import CALL, bits, output_of, python
from unbiasedmc._sampling import cores
from unbiasedmc._sde.models.correlation import principal_factor


def test_python_exits_cleanly_while_daemon_threads_are_in_runs():
    code = """
import os, threading, time, numpy as np, unbiasedmc as umc
call = umc.Expectation(umc.GBM(1, 0, 0.2), umc.Call(1), maturity=1)
def draw(level, n, rng):
    time.sleep(0.001)
    return rng.normal(0, 0.3**level, n)
def hull(t=np.arange(1e6)):
    while True:
        umc._core.lower_hull(t, -np.sqrt(t))
for job in (
    lambda: umc.estimate(call, n=1e15),
    lambda: umc.estimate(umc.Differences(draw, lambda level: 2**level), n=1e12),
    hull,
):
    threading.Thread(target=job, daemon=True).start()
class Slow:
    # Holds the shutdown open, so that every thread meets it.
    def __del__(self, sleep=time.sleep, write=os.write):
        sleep(0.3)
        write(1, b"held")
sys.modules["slow"] = Slow()
time.sleep(0.5)
"""
    with python(code, stderr=subprocess.PIPE) as child:
        assert (*child.communicate(timeout=60), child.returncode) == ("held", "", 0)


class WriteOnly:
    def write(self, text):
        return len(text)


class BrokenPipe(io.StringIO):
    def write(self, text):
        raise BrokenPipeError


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize("progress", [None, False, True])
@pytest.mark.parametrize("stream", [WriteOnly, BrokenPipe, closed, lambda: None])
def test_any_stderr_will_do(stream, progress, monkeypatch):
    expected = bits(umc.estimate(CALL, n=1e4, rng=0))
    monkeypatch.setattr("unbiasedmc._run.driver._SECONDS_BETWEEN_REPORTS", 0)
    monkeypatch.setattr(sys, "stderr", own := stream())
    assert bits(umc.estimate(CALL, n=1e4, rng=0, progress=progress)) == expected
    assert sys.stderr is own


V1 = {"cpu/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "5000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "99900000 100000"}, 64),
        ("0::/pod/job", {"pod/cpu.max": "400000 100000", "pod/job/cpu.max": "max 100000"}, 4),
        ("5:memory:/a\n4:cpu,cpuacct:/a", V1 | {"cpu/cpu.cfs_quota_us": "200000"}, 2),
        ("4:cpu,cpuacct:/", V1 | {"cpu/cpu.cfs_quota_us": "-1"}, 64),
        ("nonsense", {"cpu.max": "1 0"}, 64),
    ],
)
def test_all_cores_means_those_of_the_container(groups, files, expected, tmp_path, monkeypatch):
    for name, text in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cores, "_GROUPS", tmp_path)
    monkeypatch.setattr(cores, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setenv("PYTHON_CPU_COUNT", "default")
    assert cores.thread_count(-1) == expected
    monkeypatch.setenv("PYTHON_CPU_COUNT", "7")
    assert (cores.thread_count(-1), cores.thread_count(5)) == (7, 5)
    monkeypatch.setenv("PYTHON_CPU_COUNT", "0")
    with pytest.raises(ValueError, match="PYTHON_CPU_COUNT"):
        umc.estimate(CALL)


def equicorrelated(size, rho):
    return rho + (1 - rho) * np.eye(size)


@pytest.mark.parametrize(
    "matrix",
    [
        equicorrelated(2, 0.5),
        equicorrelated(20, 0.3),
        equicorrelated(5, 1),
        equicorrelated(5, -0.25),
        equicorrelated(6, 1e-8),
        np.kron(np.eye(3), equicorrelated(4, 0.6)),
        0.9 ** np.abs(np.subtract.outer(range(9), range(9))),
    ],
)
def test_the_factor_does_not_depend_on_the_basis_that_lapack_picks(matrix, monkeypatch):
    factor, eigh = principal_factor(matrix), np.linalg.eigh
    np.testing.assert_allclose(factor @ factor.T, matrix, atol=1e-11)
    assert np.all(np.diff((factor**2).sum(axis=0)) < 1e-7)
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=matrix.shape))[0]

    def another_eigh(matrix):
        variances, axes = eigh(turn.T @ matrix @ turn)
        return variances, turn @ axes

    monkeypatch.setattr(np.linalg, "eigh", another_eigh)
    np.testing.assert_allclose(principal_factor(matrix), factor, atol=1e-11)


@pytest.mark.slow
def test_a_basket_has_one_answer_on_every_blas_kernel():
    code = """
import numpy as np, unbiasedmc as umc
model = umc.GBM(np.ones(20), 0, np.linspace(0.1, 0.3, 20), 0.3 + 0.7 * np.eye(20))
basket = umc.Expectation(model, lambda x: np.maximum(x.mean() - 1, 0), maturity=1)
print(umc.estimate(basket, n=1e4, rng=0).estimate)
"""
    own, oldest = (
        float(output_of(code, env=os.environ | kernel))
        for kernel in ({}, {"OPENBLAS_CORETYPE": "Nehalem"})
    )
    assert own == pytest.approx(oldest, rel=1e-9)
