"""A progress bar that appears only when the work turns out to be long."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event, Thread

from tqdm import tqdm

_QUIET_SECONDS = 5.0
_BAR: ContextVar[tqdm | None] = ContextVar("bar", default=None)


def progress_bar(shown: bool, title: str, unit: str, total: int | None = None) -> tqdm:
    return tqdm(
        desc=title,
        unit=unit,
        total=total,
        delay=_QUIET_SECONDS,
        mininterval=1.0,
        miniters=0,
        leave=False,
        disable=not shown,
    )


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
