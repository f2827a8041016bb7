"""The peers in C++, built for this processor when they are first needed."""

import ctypes
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np


def load(name: str, *libraries: str) -> Callable[..., tuple[float, float]] | None:
    """A function that returns (estimate, standard error), or None if it cannot be built."""
    with tempfile.TemporaryDirectory() as folder:
        built = Path(folder) / f"{name}.so"
        source = Path(__file__).with_name(f"{name}.cpp")
        flags = ["-std=c++17", "-O3", "-march=native", "-shared", "-fPIC"]
        command = [os.environ.get("CXX", "c++"), *flags, source, "-o", built, *libraries]
        try:
            subprocess.run(command, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            print(f"  skipped: {source.name} needs {' and '.join(['a C++ compiler', *libraries])}")
            return None
        function = getattr(ctypes.CDLL(str(built)), name)

    def call(*arguments: Any) -> tuple[float, float]:
        result = np.empty(2)
        function(*(x.ctypes if isinstance(x, np.ndarray) else ctypes.c_int64(x) for x in (*arguments, result)))
        return result[0], result[1]

    return call
