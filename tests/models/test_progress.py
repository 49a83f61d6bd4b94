"""A bar in terminals and notebooks, one line in a log, and never a crash."""

import io
import sys

import pytest

import spfront as sf
from spfront import _progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


class BrokenPipe(Terminal):
    def write(self, text):
        raise BrokenPipeError


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.fixture(autouse=True)
def at_once(monkeypatch):
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)


def shown_in(stream, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    with _progress.progress_bar(True, "Bootstrap", " fits", 50) as bar:
        for _ in range(50):
            bar.update()
            bar.refresh()
    return stream.getvalue()


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_a_bar_is_redrawn_where_it_can_be(kind, monkeypatch):
    assert "50/50" in shown_in(kind(), monkeypatch)


def test_a_log_gets_one_line(monkeypatch):
    (line,) = shown_in(io.StringIO(), monkeypatch).splitlines()
    assert line.startswith("Bootstrap is taking a while")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "n_jobs"), [(lambda: None, 2), (closed, 2), (BrokenPipe, 1)]
)
def test_work_survives_a_stream_that_is_gone(make, n_jobs, monkeypatch):
    s, stream = sf.dgp.simulate(100, 3, seed=1), make()
    monkeypatch.setattr(sys, "stderr", stream)
    assert sf.ML_Frontier(s.y, s.x).bootstrap(4, n_jobs=n_jobs).reps == 4
    assert sys.stderr is stream
