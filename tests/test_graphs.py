"""Graphs that are deep, shared between threads, pickled or dropped; and who may look inside one."""

import copy
import pickle
import re
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import format_2
import unbiasedmc as umc
from checks import bits, output_of
from unbiasedmc import _core
from unbiasedmc._trace.function import traced
from unbiasedmc._trace.symbol import Bare


@pytest.mark.slow
def test_a_million_nodes_deep_overflow_no_stack():
    code = """
import pickle, threading
import numpy as np
from unbiasedmc import _core
from unbiasedmc._trace.edges import DISCONTINUITIES, PATH
from unbiasedmc._trace.function import traced
from unbiasedmc._trace.symbol import apply

def chain(inputs):
    y = x = inputs[0]
    for _ in range(333_334):
        y = apply("where", apply("less", y, -1.0), x, y + x)
    return [y]

def work():
    deep = traced(chain, 1)
    own = deep.read()
    (y,), (x,) = own.outputs, _core.inputs_in(own.outputs)
    ((_, slope),) = _core.adjoints(y, PATH)
    print(deep(2.0)[0], deep.evaluate(np.array([[2.0]]))[0, 0], deep.has(DISCONTINUITIES))
    print(_core.substituted([slope], [x], [2.0])[0], deep.gradients([2.0], 1)[1][0][0])

threading.stack_size(2**18)
thread = threading.Thread(target=work)
thread.start()
thread.join()
"""
    assert output_of(code).split() == ["666670.0", "666670.0", "True", "333335.0", "333335.0"]


def test_threads_trace_and_differentiate_at_once():
    names = ["note", "cliquet Greeks", "arrays", "table Greeks"] * 2

    def result(name):
        return bits(umc.estimate(format_2.KINDS[name](), n=2e3, rng=0, allow_bias=True, workers=1))

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(result, names))
    finally:
        sys.setswitchinterval(interval)
    assert together == list(map(result, names[:4])) * 2


@pytest.mark.parametrize("name", ["note", "spline", "Kou, Lookback", "table Greeks"])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_of_a_problem_gives_the_same_bits_and_opens_its_checkpoint(
    name, duplicate, tmp_path
):
    problem, path = format_2.KINDS[name](), tmp_path / "run.json"
    first = umc.estimate(problem, n=2e3, rng=0, allow_bias=True, checkpoint=path)
    other = duplicate(problem)
    assert bits(umc.estimate(other, n=2e3, rng=0, allow_bias=True)) == bits(first)
    assert bits(umc.resume(path, other)) == bits(first)


def test_a_graph_goes_with_its_last_symbol():
    kept = []
    problem = umc.Expectation(umc.GBM(1, 0, 1), lambda x: kept.append(x) or x * x, maturity=1)
    graph = weakref.ref(kept[0].graph)
    del problem
    assert graph().subject == "payoff"
    kept.clear()
    assert graph() is None


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_dropped_graphs_give_their_memory_back():
    code = """
import numpy as np
from unbiasedmc._trace.function import traced

def resident():
    return int(open("/proc/self/statm").read().split()[1]) * 4096 / 1e6

for turn in range(15):  # each takes over 5 MB
    traced(lambda x: [sum(y * y for y in x)], 20_000).gradients([1.0] * 20_000, 1)
    first = resident() if turn < 5 else first
print(resident() - first)
"""
    assert float(output_of(code)) < 10


def test_a_symbol_from_another_trace_is_refused():
    kept = []
    umc.SDE(1, lambda x, t: kept.append(x) or x, lambda x, t: 1)
    for drift in (lambda x, t: x + kept[0], lambda x, t: kept[0], lambda x, t: np.exp(kept[0])):
        with pytest.raises(ValueError, match="kept from one function call"):
            umc.SDE(1, drift, lambda x, t: 1)


def test_no_python_file_looks_inside_a_node():
    """A handle has no way in. The two listings of a graph are only pickled and hashed."""
    offered = {name for name in dir(_core.Symbol) if not name.startswith("_")}
    assert offered == {"graph", "index", "is_condition", "mask", "range"}
    assert not {"op", "operands", "node"} & set(dir(Bare))
    readers = {"saved": "graph.py", "fingerprint_listing": "fingerprint.py"}
    offered = {name for name in dir(_core.Graph) if not name.startswith("_")}
    assert offered == {"index_of", "is_users", "leaves", "lowered", "own", "restore", *readers}
    sources = [(x.name, x.read_text()) for x in Path(umc.__file__).parent.rglob("*.py")]
    for method, name in (readers | {"__reduce__": None}).items():
        calls = [file for file, text in sources for _ in re.findall(rf"\.{method}\(", text)]
        assert calls == [name] * bool(name)


@pytest.mark.parametrize(
    "arranged",
    [np.asfortranarray, lambda a: a[::-1, ::-3], lambda a: np.broadcast_to(a[:, :1], a.shape)],
    ids=["by columns", "backwards", "repeated"],
)
def test_a_function_is_evaluated_on_points_in_any_layout(arranged):
    points = arranged(np.random.default_rng(0).normal(size=(2, 3001)))
    found = traced(lambda x: [x[0] - 2 * x[1], x[1]], 2).evaluate(points)
    np.testing.assert_allclose(found, [points[0] - 2 * points[1], points[1]], atol=1e-14)
