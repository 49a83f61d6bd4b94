"""Which unit and period each row belongs to."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._exceptions import InputError
from .._text import counted, listing, quoted
from .._typing import Array
from ._clusters import Clusters
from .periods._time import in_time_order


class Layout:
    """The map between the user's rows and the rows that models work on.

    Models see the rows period by period, with units in the order of ``units``.
    ``index`` holds the user's labels in the user's order.
    """

    def __init__(self, index: pd.Index, units: pd.Index) -> None:
        self.index = index
        self.is_panel = index.nlevels == 2
        self.units = units.rename(index.names[0])
        unit_codes = units.get_indexer(index.get_level_values(0))
        if self.is_panel:
            times = index.get_level_values(1)
            self.periods = in_time_order(times.unique())
            period_codes = self.periods.get_indexer(times)
        else:
            self.periods = pd.RangeIndex(1)
            period_codes = np.zeros(len(index), dtype=int)
        self.order = np.argsort(period_codes * len(units) + unit_codes, kind="stable")
        self.unit_codes = unit_codes[self.order]
        self.period_codes = period_codes[self.order]
        self.n_rows = len(index)
        self.n_units = len(units)
        self.n_periods = len(self.periods)
        self.is_balanced = self.n_rows == self.n_units * self.n_periods
        self.clusters = Clusters(self.unit_codes, self.unit_codes)
        # Sampling weights, with mean one.
        self.row_weights: Array | None = None

    def set_row_weights(self, weights: Array) -> None:
        if (is_faulty := self.restore(weights) <= 0).any():
            raise InputError(
                f"obs_weights must be positive, and is not in "
                f"{counted(is_faulty.sum(), 'row')}: "
                f"{describe_rows(self.index[is_faulty])}. Leave out the rows that "
                "should not count."
            )
        self.row_weights = weights / weights.mean()

    @cached_property
    def weighted_units(self) -> float:
        """The number of units, each counted by any sampling weight."""
        return float(self.weighted(np.ones(self.n_units), by_unit=True).sum())

    def weighted(self, values: Array, by_unit: bool = False) -> Array:
        """Each row's or each unit's values, times any sampling weight."""
        if self.row_weights is None:
            return values
        weights = self.unit_means(self.row_weights) if by_unit else self.row_weights
        return (values.T * weights).T

    def mean(self, values: Any) -> Any:
        """The mean over the rows, with any sampling weights. A number is its
        own mean."""
        return self.weighted(values).mean(axis=0) if np.ndim(values) else values

    def set_clusters(self, labels: Array) -> None:
        self.clusters = Clusters(pd.factorize(labels)[0], self.unit_codes)
        if self.clusters.count < 2:
            raise InputError(
                "cluster puts every row in one group. Give labels with several groups."
            )

    def refuse_split_units(self) -> None:
        """For models in which a unit's rows share one term of the likelihood."""
        if (is_split := self.clusters.splits_units).any():
            units = self.units[np.unique(self.unit_codes[is_split])]
            raise InputError(
                "In this model a unit's periods are not independent, so each unit must "
                f"lie in one cluster, but cluster changes within {listing(units)}. "
                "Give each unit one label; for shocks common to a period, add period "
                "dummies."
            )
        weights = self.row_weights
        if weights is not None and not self.is_constant_within_units(weights):
            raise InputError(
                "In this model a unit's periods are not independent, so each unit "
                "needs one sampling weight, but obs_weights changes within units. Use "
                "the survey's panel weight, or each unit's mean."
            )

    def restore(self, values: Array) -> Array:
        """Put per-row values back in the order of the user's rows."""
        return values.take(self._model_rows, axis=0)

    @cached_property
    def _model_rows(self) -> Array:
        """Where each of the user's rows has gone."""
        rows = np.empty_like(self.order)
        rows[self.order] = np.arange(self.n_rows)
        return rows

    def table(self, columns: dict[str, Array]) -> pd.DataFrame:
        """Per-row results under the user's labels, in the user's order."""
        restored = {name: self.restore(values) for name, values in columns.items()}
        return pd.DataFrame(restored, index=self.index.copy())

    def by_unit(self, values: Array, name: str) -> pd.Series:
        """Per-unit results, with units in the order that the user first gave them."""
        seen = pd.unique(self.restore(self.unit_codes))
        return pd.Series(values[seen], index=self.units[seen], name=name)

    @cached_property
    def period_rows(self) -> list[slice]:
        edges = np.searchsorted(self.period_codes, np.arange(self.n_periods + 1))
        return [slice(edges[t], edges[t + 1]) for t in range(self.n_periods)]

    @cached_property
    def unit_rows(self) -> Array:
        """The row of each unit (down) in each period (across); −1 where absent."""
        rows = np.full((self.n_units, self.n_periods), -1)
        rows[self.unit_codes, self.period_codes] = np.arange(self.n_rows)
        return rows

    def wide(self, values: Array) -> Array:
        """The values with the axes (unit, period, ...), and zeros where a row is
        absent.
        """
        result = np.zeros((self.n_periods, self.n_units, *values.shape[1:]))
        if self.is_balanced:
            return values.reshape(result.shape).swapaxes(0, 1)
        result[self.period_codes, self.unit_codes] = values
        return result.swapaxes(0, 1)

    @property
    def mean_basis(self) -> Array:
        """The column that has length one in each unit, and spans its mean."""
        return (self.unit_sizes**-0.5)[self.unit_codes, None]

    @cached_property
    def unit_sizes(self) -> Array:
        return np.bincount(self.unit_codes, minlength=self.n_units)

    @cached_property
    def membership(self) -> sparse.csr_array:
        """The units × rows matrix that marks each unit's rows."""
        cells = (self.unit_codes, np.arange(self.n_rows))
        shape = (self.n_units, self.n_rows)
        return sparse.csr_array((np.ones(self.n_rows), cells), shape=shape)

    def unit_sums(self, values: Array) -> Array:
        return self.membership @ values

    def unit_means(self, values: Array) -> Array:
        return (self.unit_sums(values).T / self.unit_sizes).T

    def between(self, values: Array) -> Array:
        """Each row's unit mean."""
        if values.ndim == 2 and not values.flags.c_contiguous:
            # A sparse product would copy the columns into rows, and hand rows back.
            return np.array([self.between(column) for column in values.T]).T
        return self.unit_means(values).take(self.unit_codes, axis=0)

    def within(self, values: Array) -> Array:
        """Deviations from each unit's mean."""
        return values - self.between(values)

    def projected(self, values: Array, basis: Array) -> Array:
        """BᵢBᵢ′vᵢ for each unit i, where its rows Bᵢ of ``basis`` are orthonormal."""
        fitted = np.zeros(values.shape)
        for column in basis.T:
            loadings = self.unit_sums((column * values.T).T)
            fitted += (column * loadings[self.unit_codes].T).T
        return fitted

    def within_periods(self, values: Array) -> Array:
        """Deviations from each period's mean."""
        starts = [rows.start for rows in self.period_rows]
        sizes = np.diff([*starts, self.n_rows])
        means = (np.add.reduceat(values, starts).T / sizes).T
        return values - means.repeat(sizes, axis=0)

    def varies_only_over_time(self, column: Array) -> bool:
        firsts = column[[rows.start for rows in self.period_rows]]
        return _is_negligible(column - firsts[self.period_codes], column)

    def is_constant_within_units(self, column: Array) -> bool:
        return _is_negligible(self.within(column), column)

    def period_position(self, time: Any) -> int:
        """The position of the period that the user calls ``time``."""
        (position,) = self.periods.get_indexer([time]) if self.is_panel else (-1,)
        if position < 0:
            known = listing(self.periods, 10) if self.is_panel else "none"
            raise InputError(f"There is no period {quoted(time)}. Periods: {known}.")
        return int(position)

    def unit_positions(self, units: Any) -> Array:
        """The positions of one unit id, or of a list of them."""
        wanted = pd.Index(list(units) if pd.api.types.is_list_like(units) else [units])
        positions = self.units.get_indexer(wanted)
        if (positions < 0).any():
            raise InputError(
                f"The model has no unit {listing(wanted[positions < 0])}. Its units "
                f"are {listing(self.units)}."
            )
        return positions


def describe_rows(labels: pd.Index, most: int = 3) -> str:
    """The first few of these rows, as '(farm 3, season 2)'."""
    names = [
        default if name is None else name
        for name, default in zip(labels.names, ("unit", "period"), strict=False)
    ]

    def describe(position: int) -> str:
        label = labels[position]
        parts = label if isinstance(labels, pd.MultiIndex) else (label,)
        pairs = zip(names, parts, strict=True)
        return "(" + ", ".join(f"{name} {quoted(part)}" for name, part in pairs) + ")"

    return listing(range(len(labels)), most, describe)


def check_labels(index: pd.Index) -> None:
    """Refuse missing and repeated (unit, time) labels."""
    for level, role in zip(range(index.nlevels), ("unit", "time"), strict=False):
        blank = np.flatnonzero(index.get_level_values(level).isna())
        if blank.size:
            raise InputError(
                f"The {role} label {quoted(index.names[level] or role)} is missing in "
                f"{counted(blank.size, 'row')}, at position {listing(blank)}. Fill it "
                "in or remove the row. (pandas reads the text 'NA' as missing; "
                "keep_default_na=False stops that.)"
            )
    if index.has_duplicates:
        cure = (
            "Keep one row for each unit in each period."
            if index.nlevels == 2
            else "For a panel, name the period column with time=; for a "
            "cross-section, give each row its own id."
        )
        repeated = describe_rows(index[index.duplicated()].unique(), 5)
        raise InputError(f"Some rows are repeated (duplicates): {repeated}. {cure}")


def _is_negligible(difference: Array, column: Array) -> bool:
    rounding = 1e-13 * np.abs(column).max()
    return bool(np.abs(difference).max() <= 1e-10 * np.ptp(column) + rounding)
