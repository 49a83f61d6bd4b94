"""Pairs of one unit's rows, between which growth is measured."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._typing import Array
from ...data._layout import Layout
from ...data.periods._time import steps_between, time_values


class Step:
    """The pairs of a unit's rows that are this many periods ``apart``.

    ``is_latest`` marks the pairs with no row between them. Results are by pair. With
    ``has_gaps``, a row that has no partner is taken to change by its period's mean.
    """

    def __init__(
        self, layout: Layout, apart: int, last_seen: Array, has_gaps: bool
    ) -> None:
        self._periods, self._has_gaps = layout.period_codes, has_gaps
        before = layout.period_codes - apart
        partners = np.where(before < 0, -1, layout.unit_rows[layout.unit_codes, before])
        (self.later,) = np.nonzero(partners >= 0)
        self.earlier, self._size = partners[self.later], layout.n_rows
        self.is_latest = last_seen[self.later] == self.earlier

    def change(self, values: Any) -> Any:
        return values[self.later] - values[self.earlier] if np.ndim(values) else 0.0

    def mean(self, values: Any) -> Any:
        return (
            (values[self.later] + values[self.earlier]) / 2
            if np.ndim(values)
            else values
        )

    def spread(self, multiply: Callable[[Array], Array], values: Any) -> Array:
        """(S₁ + S₀)/2·values, for the multipliers of the later and the earlier
        period."""
        total = np.zeros(len(self.later))
        for rows in (self.later, self.earlier):
            placed = np.zeros(self._size)
            if self._has_gaps:
                periods, count = self._periods[rows], self._periods[-1] + 1
                sums = np.bincount(periods, values * np.ones(len(rows)), count)
                sizes = np.maximum(np.bincount(periods, minlength=count), 1)
                placed = (sums / sizes)[self._periods]
            placed[rows] = values
            total += multiply(placed)[rows] / 2
        return total


def last_seen_rows(layout: Layout) -> Array:
    """Each row's unit's latest earlier row, or −1."""
    latest = np.maximum.accumulate(layout.unit_rows, axis=1)
    earlier = latest[layout.unit_codes, layout.period_codes - 1]
    return np.where(layout.period_codes > 0, earlier, -1)


def period_ticks(layout: Layout) -> Array:
    """Each period's time, counted in the shortest interval between them."""
    return steps_between(time_values(layout.periods))


def elapsed(layout: Layout) -> Array:
    """The time since each row's unit was last seen, or zero."""
    times, earlier = period_ticks(layout)[layout.period_codes], last_seen_rows(layout)
    return np.where(earlier >= 0, times - times[earlier], 0.0)
