"""Threads, instruction sets, processes and clusters all give the same result."""

import json
import multiprocessing
import os
import pickle
import signal
import threading
import time
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)

import numpy as np
import pytest
from distributed import Client, LocalCluster

import unbiasedmc as umc
from checks import CALL, CALL_VALUE, DIGITS, SAMPLINGS, assert_agrees, bits, output_of, python
from jump_cases import JUMPING
from problems import PAPER_Q, RHEE_GLYNN
from unbiasedmc import _core
from unbiasedmc._sampling.engine import Engine, Grain

TRACED = RHEE_GLYNN["CIR"].problem
SPIKES = JUMPING["spikes"].build()
JOBS = [
    (SPIKES, {"rtol": 1e-2}),
    (CALL, {"n": 2e8}),
    (CALL, {"atol": 3e-6}),
    (TRACED, {"rtol": 3e-3, "sampling": "stratified"}),
    (DIGITS, {"atol": 1e-3}),
]


@pytest.mark.parametrize("sampling", SAMPLINGS)
@pytest.mark.parametrize("problem", [CALL, TRACED, SPIKES], ids=["call", "traced", "jumps"])
def test_any_number_of_workers(problem, sampling):
    one, *others = (
        bits(umc.estimate(problem, max_work=1e7, sampling=sampling, workers=workers, rng=0))
        for workers in (1, 2, 5, -1)
    )
    assert others == [one] * 3


def test_every_instruction_set_agrees_to_rounding():
    code = """
import json, unbiasedmc as umc
from problems import RHEE_GLYNN
runs = [umc.estimate(case.problem, n=1e5, rng=0) for case in RHEE_GLYNN.values()]
runs.append(umc.estimate(RHEE_GLYNN["Asian"].problem, atol=1e-5, sampling="qmc", rng=0))
kou = umc.Expectation(umc.Kou(1, 0, 0.2, 3, 0.3, 25, 10), umc.Lookback(umc.Put(1)), maturity=1)
runs.append(umc.estimate(kou, n=1e5, sampling="qmc", rng=0))
figures = [(run.estimate, run.standard_error, run.work) for run in runs]
print(json.dumps([umc._core.instruction_set, figures]))
"""
    found = dict(
        json.loads(output_of(code, env=os.environ | {"UNBIASEDMC_SIMD": name}))
        for name in _core.instruction_sets
    )
    assert list(found) == _core.instruction_sets
    for figures in found.values():
        np.testing.assert_allclose(figures, found[_core.instruction_set], rtol=1e-8)


@pytest.mark.parametrize("options", ["n=1e15", "n=2, base_level=24, distribution=q, workers=1"])
def test_ctrl_c_stops_a_run_and_a_single_deep_path(options):
    code = f"""
import unbiasedmc as umc
problem = umc.Expectation(umc.GBM(1, 0, 0.2), umc.Asian(umc.Call(1), fixings=1000), maturity=1)
q = umc.LevelDistribution([1])
try:
    print("started", flush=True)
    umc.estimate(problem, {options})
except KeyboardInterrupt:
    print("interrupted")
"""
    with python(code) as child:
        child.stdout.readline()
        time.sleep(0.2)
        child.send_signal(signal.SIGINT)
        try:
            assert child.communicate(timeout=30)[0] == "interrupted\n"
        finally:
            child.kill()


def _run(seed):
    return bits(umc.estimate(CALL, n=3e6, rng=seed))


def test_calls_from_several_threads():
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(_run, range(8))) == list(map(_run, range(8)))
        assert len({run["estimate"] for run in pool.map(_run, [None] * 8)}) == 8


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_fork_while_another_thread_runs():
    busy = threading.Thread(target=umc.estimate, args=[CALL], kwargs={"n": 3e8})
    expected = _run(0)
    busy.start()
    with multiprocessing.get_context("fork").Pool(2) as pool:
        seeded, *fresh = pool.map_async(_run, [0, None, None, None], chunksize=1).get(60)
    busy.join()
    assert seeded == expected
    assert len({run["estimate"] for run in fresh}) == 3


@pytest.mark.parametrize("name", RHEE_GLYNN)
def test_problems_and_results_pickle(name):
    problem = RHEE_GLYNN[name].problem
    copied = umc.estimate(pickle.loads(pickle.dumps(problem)), n=1e4, rng=0)
    assert bits(pickle.loads(pickle.dumps(copied))) == bits(umc.estimate(problem, n=1e4, rng=0))


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as cluster,
        Client(cluster) as started,
    ):
        yield started


@pytest.mark.parametrize("kind", ["processes", "client"])
@pytest.mark.parametrize(("problem", "options"), JOBS)
def test_executors_give_the_same_bits(kind, problem, options, request):
    remote = umc.estimate(problem, executor=request.getfixturevalue(kind), rng=0, **options)
    assert bits(remote) == bits(umc.estimate(problem, rng=0, **options))


@pytest.mark.parametrize("kind", ["processes", "client"])
def test_a_workers_error_arrives_as_itself(kind, request):
    problem = umc.Expectation(umc.GBM(1, 0, 0.2), lambda x: np.log(x - 1), maturity=1)
    with pytest.raises(umc.NonFiniteError, match="level"):
        umc.estimate(problem, n=1e4, distribution=PAPER_Q, executor=request.getfixturevalue(kind))


def test_a_callback_that_cannot_be_sent_says_so(processes):
    problem = umc.Differences(lambda i, n, rng: rng.normal(0, 0.5**i, n), lambda i: 2**i)
    with pytest.raises(pickle.PicklingError, match="top of a module"):
        umc.estimate(problem, n=1e4, executor=processes)


def test_a_callback_from_a_notebook_says_so_and_leaves_the_pool_working(processes, monkeypatch):
    cell = {"__name__": "__main__"}
    exec("def from_a_cell(i, n, rng): return rng.normal(0, 0.3**i, n)", cell)
    monkeypatch.setattr("__main__.from_a_cell", cell["from_a_cell"], raising=False)
    with pytest.raises(pickle.PicklingError, match="top of a module.*from_a_cell"):
        umc.estimate(umc.Differences(cell["from_a_cell"], np.exp2), n=1e4, executor=processes)
    assert processes.submit(abs, -1).result() == 1


@pytest.fixture
def empty_client():
    with (
        LocalCluster(n_workers=0, processes=False, protocol="tcp://", **LOCAL) as cluster,
        Client(cluster, set_as_default=False) as started,
    ):
        yield started


@pytest.mark.parametrize("as_executor", [False, True])
def test_a_cluster_without_workers_says_so_and_keeps_the_budget(empty_client, as_executor):
    executor = empty_client.get_executor() if as_executor else empty_client
    with pytest.warns(UserWarning, match="no workers; waiting"):
        result = umc.estimate(CALL, atol=1e-9, max_time=0.5, executor=executor, rng=0)
    assert result.status == "budget"
    assert abs(result.estimate - CALL_VALUE) < 4 * result.standard_error


def test_closing_the_client_is_named_and_the_run_can_be_resumed(
    empty_client, monkeypatch, tmp_path
):
    monkeypatch.setattr("warnings.warn", lambda *_, **__: empty_client.close())
    umc.estimate(CALL, n=1e4, checkpoint=tmp_path / "run", rng=0)
    with pytest.raises(CancelledError, match="client is closed.*resume"):
        umc.resume(tmp_path / "run", CALL, n=1e6, executor=empty_client)
    finished = umc.resume(tmp_path / "run", CALL)
    assert finished.n >= 1e6
    assert_agrees(finished, CALL_VALUE)


def test_a_pool_that_cancels_its_queue_does_not_leave_the_run_waiting():
    class Cancelling(Executor):
        def submit(self, call):
            future = Future()
            future.cancel()
            return future

    with pytest.raises(CancelledError, match="shut down"):
        umc.estimate(CALL, n=1e6, executor=Cancelling(), max_time=20, rng=0)


def test_workers_that_come_late_give_the_same_bits(empty_client, monkeypatch):
    monkeypatch.setattr("warnings.warn", lambda *_, **__: empty_client.cluster.scale(1))
    remote = umc.estimate(CALL, n=1e6, executor=empty_client, rng=0)
    assert bits(remote) == bits(umc.estimate(CALL, n=1e6, rng=0))


@pytest.mark.slow
def test_a_dask_worker_is_killed_in_the_middle(client):
    options = {"n": 1e9, "distribution": PAPER_Q, "rng": 0}
    address, pid = next(iter(client.run(os.getpid).items()))
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(umc.estimate, CALL, executor=client, **options)
        while not client.processing()[address]:
            assert not running.done()
        os.kill(pid, signal.SIGKILL)
        assert not running.done()
        assert bits(running.result(120)) == bits(umc.estimate(CALL, **options))


def test_the_larger_tasks_of_a_long_run(processes, monkeypatch):
    monkeypatch.setattr(Engine, "grain", Grain(round=4, task=1))
    options = {"n": 1e8, "distribution": PAPER_Q, "rng": 0}
    local = umc.estimate(CALL, **options)
    assert_agrees(local, CALL_VALUE)
    assert bits(umc.estimate(CALL, executor=processes, **options)) == bits(local)


def test_tasks_in_flight_are_bounded():
    class Counting(ThreadPoolExecutor):
        futures, most = (), 0

        def submit(self, *args):
            self.futures = *self.futures, super().submit(*args)
            self.most = max(self.most, sum(not future.done() for future in self.futures))
            return self.futures[-1]

    with Counting(1) as pool:
        umc.estimate(CALL, n=4e8, distribution=PAPER_Q, executor=pool, rng=0)
    assert pool.most <= 4 < len(pool.futures)
