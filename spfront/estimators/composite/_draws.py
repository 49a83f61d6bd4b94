"""Shuffled Halton draws, served in blocks of bounded size."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import qmc

from ..._exceptions import InputError
from ..._typing import Array
from ...distributions._families import Distribution

_SEQUENCE_LENGTH = 2**18
_BLOCK_ENTRIES, _LARGEST_BLOCK = 60_000, 256
# Draws are kept between evaluations up to this many; beyond it they are made again.
_KEPT_ENTRIES = 40_000_000
# Beyond this, one evaluation takes over ten seconds.
_MOST_ENTRIES, _ALWAYS_ALLOWED = 200_000_000, 20_000


class HaltonDraws:
    """Unit-scale draws of ũ, the same on every pass.

    With one dimension for each row of the panel, Halton's large primes would cover
    the unit interval badly. So each row takes its own run of the base-2 sequence,
    shuffled, which keeps every margin even and the rows independent.
    """

    def __init__(
        self, family: Distribution, n_rows: int, count: int, seed: int
    ) -> None:
        most = int(np.clip(_MOST_ENTRIES // n_rows, _ALWAYS_ALLOWED, _SEQUENCE_LENGTH))
        if count > most:
            raise InputError(
                f"draws={count:,} is too many for {n_rows:,} rows; the limit is "
                f"{most:,}. estimator='ml' needs no draws."
            )
        self.count, self._seed, self._n_rows = count, seed, n_rows
        points = qmc.Halton(1, scramble=False).random(_SEQUENCE_LENGTH)[:, 0]
        self._values = family.quantile(points + 0.5 / _SEQUENCE_LENGTH)
        self._size = int(np.clip(_BLOCK_ENTRIES // n_rows, 16, _LARGEST_BLOCK))
        self._kept = list(self._blocks()) if n_rows * count <= _KEPT_ENTRIES else None

    def __iter__(self) -> Iterator[Array]:
        """Arrays with axes (row, draw)."""
        return self._blocks() if self._kept is None else iter(self._kept)

    def _blocks(self) -> Iterator[Array]:
        rng = np.random.default_rng(self._seed)
        starts = rng.integers(_SEQUENCE_LENGTH, size=(self._n_rows, 1))
        for first in range(0, self.count, self._size):
            run = starts + np.arange(first, min(first + self._size, self.count))
            yield self._values.take(rng.permuted(run, axis=1), mode="wrap")
