"""A progress bar for a terminal or a notebook, and lines of progress for a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

_Show = Callable[[float, str], None]
_DONE = "done"
# What a stderr raises if it is None, closed, a broken pipe, or an object with few methods.
_BROKEN_STREAM = (AttributeError, OSError, ValueError)
# The gap between lines doubles, so that a short run shows life and a long one fills no disk.
_FIRST_GAP_SECONDS, _LONGEST_GAP_SECONDS = 1.0, 60.0


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _in_terminal() -> bool:
    try:
        return bool(sys.stderr.isatty())
    except _BROKEN_STREAM:
        return False


def _terminal_bar(stack: ExitStack) -> _Show:
    from rich.console import Console  # noqa: PLC0415 (a short run never needs it)
    from rich.progress import BarColumn, Progress, TaskProgressColumn  # noqa: PLC0415

    class Quiet(Console):
        def on_broken_pipe(self) -> None:
            self.quiet = True  # Rich's own would end the process

    console = Quiet(stderr=True)
    bar = Progress(
        BarColumn(),
        TaskProgressColumn(),
        "{task.description}",
        console=console,
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    )

    def stop() -> None:
        with suppress(*_BROKEN_STREAM):
            bar.stop()

    stack.callback(stop)
    bar.start()
    task = bar.add_task("", total=1)
    return lambda fraction, text: bar.update(
        task, completed=fraction, description=text, refresh=True
    )


def _log_lines(_: ExitStack) -> _Show:
    due, gap = 0.0, _FIRST_GAP_SECONDS

    def show(fraction: float, text: str) -> None:
        nonlocal due, gap
        if (now := time.monotonic()) >= due or text == _DONE:
            due, gap = now + gap, min(2 * gap, _LONGEST_GAP_SECONDS)
            if sys.stderr is not None:  # print would take None for stdout
                print(f"unbiasedmc: {fraction:.0%} {text}".rstrip(), file=sys.stderr, flush=True)

    return show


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
    if not ((notebook or _in_terminal()) if progress is None else progress):
        yield None
        return
    with ExitStack() as stack:
        make = _notebook_bar if notebook else _terminal_bar if _in_terminal() else _log_lines
        show: _Show | None = None
        first: tuple[float, float] | None = None
        began = time.monotonic()

        def draw(fraction: float, text: str) -> None:
            nonlocal show
            # A bar that cannot be drawn must not cost the run.
            with suppress(*_BROKEN_STREAM):
                show = show or make(stack)
                show(fraction, text)

        def update(fraction: float, error: float) -> None:
            nonlocal first
            now = time.monotonic()
            # A resumed run starts part of the way along.
            first = first or (now, fraction)
            since, start = first if fraction > first[1] else (began, 0.0)
            left = (now - since) * (1 - fraction) / max(fraction - start, 1e-9)
            draw(fraction, f"standard error {error:.2g}, {left:,.0f} s left")

        if progress:
            draw(0.0, "")
        yield update
        if progress:
            draw(1.0, _DONE)
