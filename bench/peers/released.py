"""Earlier releases of this library, built from the repository's history."""

import json
import os
import subprocess
import sys
import tempfile
import venv
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

FIRST, SECOND = "8f9b55d", "a7ffb39"


@contextmanager
def interpreter(commit: str) -> Iterator[str | None]:
    """Yield a Python that has it, with this one's NumPy and SciPy, or None without the history.

    A variable such as UNBIASEDMC_AT_8f9b55d may name one, to save the minutes that building takes.
    """
    if given := os.environ.get(f"UNBIASEDMC_AT_{commit}"):
        yield given
        return
    with tempfile.TemporaryDirectory() as name:
        folder, root = Path(name), Path(__file__).parents[2]
        source = folder / "source.tar.gz"
        try:
            archive = ["git", "archive", "--prefix=source/", "-o", source, commit]
            subprocess.run(archive, cwd=root, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            print(f"  skipped: this is no git clone with the commit {commit}")
            yield None
            return
        venv.create(folder, with_pip=True)
        python = folder / ("Scripts" if sys.platform == "win32" else "bin") / "python"
        same = [f"{package}=={version(package)}" for package in ("numpy", "scipy")]
        subprocess.run([python, "-m", "pip", "install", "-q", source, *same], check=True)
        yield str(python)


@contextmanager
def worker(python: str, script: str) -> Iterator[tuple[Callable[..., list[float]], int]]:
    """Yield a function that asks a running script for a line of JSON, and the script's process."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([python, script], text=True, env=environment, **pipes) as process:

        def ask(*question: Any) -> list[float]:
            print(json.dumps(question), file=process.stdin, flush=True)
            return list(json.loads(process.stdout.readline()))

        yield ask, process.pid
