"""A progress bar that appears only when the work turns out to be long."""

import os
import sys
from collections.abc import Iterator
from contextlib import (
    ExitStack,
    contextmanager,
    redirect_stderr,
    redirect_stdout,
    suppress,
)
from contextvars import ContextVar
from threading import Event, Thread
from typing import Any

from tqdm import tqdm

_QUIET_SECONDS = 5.0
_BAR: ContextVar[tqdm | None] = ContextVar("bar", default=None)
# The packages whose streams redraw a line although they are not terminals.
_NOTEBOOKS = {"ipykernel", "marimo", "pyodide_kernel"}
# What a stream raises if it is None, closed, or a pipe that nobody reads.
_STREAM_ERRORS = (AttributeError, OSError, ValueError)


class _Display:
    """Standard error, as a bar sees it. No fault of the stream stops the work.

    A log file would keep every redrawing of the bar, so it gets one line instead.
    """

    def __init__(self, title: str) -> None:
        self._stream = sys.stderr
        self._redraws = _can_redraw(self._stream)
        self._notice = f"{title} is taking a while; progress=False hides this line.\n"

    @property
    def encoding(self) -> str:
        return getattr(self._stream, "encoding", None) or "ascii"

    def fileno(self) -> int:
        """For the width of a terminal."""
        return self._stream.fileno()

    def write(self, text: str) -> None:
        if text and not self._redraws:
            text, self._notice = self._notice, ""
        if text:
            with suppress(*_STREAM_ERRORS):
                self._stream.write(text)
                self._stream.flush()

    def flush(self) -> None:
        """``write`` has done so."""


def _can_redraw(stream: Any) -> bool:
    if _NOTEBOOKS & {kind.__module__.split(".")[0] for kind in type(stream).__mro__}:
        return True
    try:
        return bool(stream.isatty())
    except _STREAM_ERRORS:
        return False


@contextmanager
def progress_bar(
    shown: bool, title: str, unit: str, total: int | None = None
) -> Iterator[tqdm]:
    with (
        _usable_streams(),
        tqdm(
            desc=title,
            unit=unit,
            total=total,
            file=_Display(title),
            dynamic_ncols=True,
            delay=_QUIET_SECONDS,
            mininterval=1.0,
            miniters=0,
            leave=False,
            disable=not shown,
        ) as bar,
    ):
        yield bar


@contextmanager
def _usable_streams() -> Iterator[None]:
    """joblib flushes both streams before it starts a worker, even if they are gone."""
    redirects = (sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)
    with ExitStack() as stack:
        for stream, redirect in redirects:
            if stream is None or getattr(stream, "closed", False):
                nowhere = stack.enter_context(open(os.devnull, "w", encoding="utf-8"))
                stack.enter_context(redirect(nowhere))
        yield


@contextmanager
def fitting(shown: bool) -> Iterator[None]:
    """Show the time taken and the evaluations counted, even during one long step."""
    if not shown:
        yield
        return
    done = Event()

    def keep_time() -> None:
        while not done.wait(1.0):
            bar.update(0)

    with progress_bar(True, "Fitting", " evaluations") as bar:
        token, clock = _BAR.set(bar), Thread(target=keep_time, daemon=True)
        clock.start()
        try:
            yield
        finally:
            done.set()
            clock.join()
            _BAR.reset(token)


def count_evaluation() -> None:
    if (bar := _BAR.get()) is not None:
        bar.n += 1
