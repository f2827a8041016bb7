"""The first release of this library, built from the repository's history."""

import os
import subprocess
import sys
import tempfile
import venv
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

COMMIT = "8f9b55d"


@contextmanager
def interpreter() -> Iterator[str | None]:
    """A Python that has it, with this one's NumPy and SciPy. None without the history.

    UNBIASEDMC_RELEASED may name one, to save the minutes that building takes.
    """
    if given := os.environ.get("UNBIASEDMC_RELEASED"):
        yield given
        return
    with tempfile.TemporaryDirectory() as name:
        folder, root = Path(name), Path(__file__).parents[2]
        source = folder / "source.tar.gz"
        try:
            archive = ["git", "archive", "--prefix=source/", "-o", source, COMMIT]
            subprocess.run(archive, cwd=root, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            print(f"  skipped: this is no git clone with the commit {COMMIT}")
            yield None
            return
        venv.create(folder, with_pip=True)
        python = folder / ("Scripts" if sys.platform == "win32" else "bin") / "python"
        same = [f"{package}=={version(package)}" for package in ("numpy", "scipy")]
        subprocess.run([python, "-m", "pip", "install", "-q", source, *same], check=True)
        yield str(python)
