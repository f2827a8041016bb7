"""A peer in C++, built for this processor when it is first needed.

It is a process that answers a line of numbers with an estimate and its error.
"""

import atexit
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path


def load(name: str) -> Callable[..., tuple[float, float]] | None:
    """Return a function that returns (estimate, standard error), or None if it cannot be built."""
    with tempfile.TemporaryDirectory() as folder:
        built, source = Path(folder) / name, Path(__file__).with_name(f"{name}.cpp")
        compiler = [os.environ.get("CXX", "c++"), "-std=c++17", "-O3", "-march=native"]
        try:
            subprocess.run([*compiler, source, "-o", built], check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            print(f"  skipped: {source.name} needs a C++ compiler")
            return None
        peer = subprocess.Popen([built], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    atexit.register(peer.communicate)

    def call(*numbers: float) -> tuple[float, float]:
        print(*numbers, file=peer.stdin, flush=True)
        estimate, error = map(float, peer.stdout.readline().split())
        return estimate, error

    return call
