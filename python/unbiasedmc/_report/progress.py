"""A progress bar for a terminal or a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_Show = Callable[[float, str], None]


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _terminal_bar(stack: ExitStack) -> _Show:
    from rich.console import Console  # noqa: PLC0415 (a short run never needs it)
    from rich.progress import BarColumn, Progress, TaskProgressColumn  # noqa: PLC0415

    console = Console(stderr=True)
    bar = Progress(
        BarColumn(),
        TaskProgressColumn(),
        "{task.description}",
        console=console,
        auto_refresh=False,
        transient=console.is_terminal,
        redirect_stdout=False,
    )
    task = stack.enter_context(bar).add_task("", total=1)
    return lambda fraction, text: bar.update(
        task, completed=fraction, description=text, refresh=True
    )


def _notebook_bar(stack: ExitStack) -> _Show:
    handle: Any = sys.modules["IPython.display"].display(
        {"text/plain": ""}, raw=True, display_id=True
    )
    stack.callback(handle.update, {"text/plain": ""}, raw=True)
    return lambda fraction, text: handle.update(
        {"text/html": f'<progress value="{fraction:.3f}"></progress> {text}'}, raw=True
    )


@contextmanager
def progress_bar(progress: object) -> Iterator[Callable[[float, float], None] | None]:
    """Yield a function of (fraction done, standard error), or None if nothing is to be shown."""
    if progress is not None and not isinstance(progress, bool):
        raise TypeError(f"progress must be True, False or None, not {progress!r}")
    notebook = _in_notebook()
    watched = notebook or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        yield None
        return
    with ExitStack() as stack:
        make = _notebook_bar if notebook else _terminal_bar
        show = make(stack) if progress else None
        first: tuple[float, float] | None = None
        began = time.monotonic()

        def update(fraction: float, error: float) -> None:
            nonlocal show, first
            now = time.monotonic()
            # A resumed run starts part of the way along.
            first = first or (now, fraction)
            since, start = first if fraction > first[1] else (began, 0.0)
            left = (now - since) * (1 - fraction) / max(fraction - start, 1e-9)
            show = show or make(stack)
            show(fraction, f"standard error {error:.2g}, {left:,.0f} s left")

        yield update
        if show and progress:
            show(1.0, "done")
