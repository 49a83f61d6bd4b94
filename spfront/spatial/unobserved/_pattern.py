"""Which rows of a panel were observed, and what those say about each unit's level."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._typing import Array

# Keeps the period effects defined where no unit joins two groups of periods.
_RIDGE = 1e-10


class Levels(NamedTuple):
    """Each unit's level, for each column.

    ``reliability`` is σₐ²/(σₐ² + σ²/Tᵢ), the weight of the unit's own mean against the
    mean of all units. ``persistent_share`` is σₐ²/(σₐ² + σ²).
    """

    values: Array
    reliability: Array
    persistent_share: Array


class MissingPattern:
    """``units`` and ``periods`` are the codes of all the rows, period by period, and
    ``rows`` are the positions of the observed ones among them."""

    def __init__(self, units: Array, periods: Array, rows: Array) -> None:
        self.units, self.periods, self.rows = units, periods, rows
        self.n_absent = len(units) - len(rows)
        self._of_units, self._of_periods = (_marks(c, rows) for c in (units, periods))
        self.unit_sizes = self._of_units.sum(axis=1)
        self.is_seen = self.unit_sizes > 0
        self.mean_size = float(self.unit_sizes[self.is_seen].mean())

    @property
    def rows_of_seen_units(self) -> Array:
        """All the rows of the units that were observed at least once."""
        return np.flatnonzero(self.is_seen[self.units])

    def within(self, values: Array) -> Array:
        """The observed columns as deviations from each unit's mean."""
        return values - self._unit_means(values)[self.units[self.rows]]

    def levels(self, values: Array, shrink: bool) -> Levels:
        """aᵢ in the least-squares fit of vᵢₜ = aᵢ + bₜ to the observed columns.

        With ``shrink``, aᵢ is multiplied by σₐ²/(σₐ² + σ²/Tᵢ), its best linear
        predictor. A level that is mostly noise would otherwise act as an error of
        measurement. A unit that was never observed has the level zero.
        """
        sizes, seen = self.unit_sizes[:, None], self.is_seen
        freedom = len(self.rows) - seen.sum() - self._of_periods.shape[0] + 1
        if freedom <= 0:
            zeros = np.zeros((len(sizes), values.shape[1]))
            return Levels(zeros, zeros, zeros[0])
        by_period = linalg.cho_solve(
            self._period_factor, self._of_periods @ self.within(values)
        )
        rest = values - by_period[self.periods[self.rows]]
        levels = self._unit_means(rest)
        levels[seen] -= levels[seen].mean(axis=0)
        noise = np.sum(self.within(rest) ** 2, axis=0) / freedom
        errors = noise / np.maximum(sizes, 1)
        persistent = np.maximum(np.mean(levels[seen] ** 2 - errors[seen], axis=0), 0)
        reliability = persistent / np.maximum(persistent + errors, np.finfo(float).tiny)
        share = persistent / np.maximum(persistent + noise, np.finfo(float).tiny)
        return Levels(levels * reliability if shrink else levels, reliability, share)

    def _unit_means(self, values: Array) -> Array:
        return self._of_units @ values / np.maximum(self.unit_sizes, 1)[:, None]

    @cached_property
    def _period_factor(self) -> tuple[Array, bool]:
        """The Cholesky factor of diag(nₜ) − C·diag(1/Tᵢ)·C′, the normal equations of
        the period effects once the levels are eliminated.

        C marks the observed (period, unit) cells, nₜ is its row sum and Tᵢ its column
        sum.
        """
        table = self._of_periods @ self._of_units.T
        shares = table @ sparse.diags_array(1 / np.maximum(self.unit_sizes, 1))
        matrix = np.diag(table.sum(axis=1) + _RIDGE) - (shares @ table.T).toarray()
        # Adding a constant makes the effects sum to zero.
        return linalg.cho_factor(matrix + 1.0)


def _marks(codes: Array, rows: Array) -> sparse.csr_array:
    cells = codes[rows], np.arange(len(rows))
    return sparse.csr_array((np.ones(len(rows)), cells), (codes.max() + 1, len(rows)))
