"""The columns that a formula reads, and where their rows lie in time."""

import copy
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..._exceptions import InputError
from ..._text import listing, quoted
from ..._typing import Array
from .._clusters import several_columns
from .._columns import as_floats, holds_numbers, without_categories
from .._frames import as_pandas
from .._layout import check_labels
from ..periods._time import (
    in_time_order,
    plain_labels,
    steps_between,
    time_until,
)
from ._errors import similar_columns

# How a factor reads a column: under C(), as the whole factor, or in arithmetic.
Use = Literal["declared", "bare", "inside"]
# Ends the name of a column of period labels, where it is read as elapsed time.
AS_TIME = " as time"


class Table:
    """``fitted_periods`` holds the fit's ordered periods, for each column that is read
    as time, and under ``None`` for the labels.
    """

    def __init__(self, data: pd.DataFrame, labels: pd.Index) -> None:
        self.data, self.labels = data, labels
        self.fitted_periods: dict[str | None, pd.Index] = {}
        self._changes: dict[str, pd.Series] = {}

    @classmethod
    def of(cls, data: Any, unit: Any, time: Any) -> "Table":
        data = as_pandas(data)
        if not isinstance(data, pd.DataFrame):
            raise InputError(
                f"data must be a pandas DataFrame, not a {type(data).__name__}. The "
                "order of the arguments is from_formula(formula, data, w)."
            )
        if not len(data):
            raise InputError("data has no rows. Check the filter that selected it.")
        table = cls(data, data.index)
        table.labels = table._labels(unit, time)
        check_labels(table.labels)
        return table

    def __len__(self) -> int:
        return len(self.data)

    @cached_property
    def names(self) -> list[str]:
        """As text, also where a pivot or ``get_dummies`` has left numbers."""
        levels = [name for name in self.data.index.names if name is not None]
        return list(dict.fromkeys(map(str, [*self.data.columns, *levels])))

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for k, name in enumerate(self.data.columns):
            positions.setdefault(str(name), []).append(k)
        return positions

    @property
    def index(self) -> pd.MultiIndex:
        """A MultiIndex, even of one level, tells the constructor to match by label."""
        if isinstance(self.labels, pd.MultiIndex):
            return self.labels
        return pd.MultiIndex.from_arrays([self.labels])

    def column(self, name: Any, argument: str) -> pd.Index:
        """A column of the data, or a level of its index."""
        columns = self._positions.get(str(name), [])
        levels = [own for own in self.data.index.names if str(own) == str(name)]
        if len(columns) > 1:
            raise InputError(
                f"data has several columns called {quoted(name)}. Rename or drop all "
                "but one."
            )
        if columns:
            return pd.Index(self.data.iloc[:, columns[0]], name=name)
        if levels:
            return self.data.index.get_level_values(levels[0])
        raise InputError(
            f"{argument}={quoted(name)} is not a column of data. "
            + similar_columns(str(name), self.data.columns)
        )

    def groups(self, given: Any, argument: str) -> Any:
        """Labels under the rows' own index, if ``given`` names or is a column."""
        names = self._names_in(given)
        if len(names) > 1 or (isinstance(given, pd.DataFrame) and given.shape[1] > 1):
            raise several_columns(argument)
        if names:
            return pd.Series(self.column(names[0], argument), self.index)
        is_column = isinstance(given, pd.Series) and given.index.equals(self.data.index)
        return given.set_axis(self.index) if is_column else given

    def _names_in(self, given: Any) -> list[str]:
        """The column names in ``given``; empty if it holds a label for each row or each
        unit.
        """
        if isinstance(given, str):
            parts = [one.strip(" `~") for one in re.split(r"[+,]", given)]
            for names in ([given], parts, given.split()):
                if names and set(names) <= set(self.names):
                    return names
            return [given]
        is_list = isinstance(given, list | tuple)
        if not (is_list and all(isinstance(one, str) for one in given)):
            return []
        is_short = len(given) < max(self.labels.get_level_values(0).nunique(), 3)
        return list(given) if is_short and set(given) & set(self.names) else []

    def geometry(self) -> Any:
        """Each unit's first shape, if the data have any."""
        if getattr(self.data, "active_geometry_name", None) is None:
            return None
        shapes = self.data.geometry.set_axis(self.labels.get_level_values(0))
        return shapes[~shapes.index.duplicated()]

    def fractions(self) -> pd.DataFrame:
        """A copy of the columns with values between zero and one."""

        def holds_fractions(column: pd.Series) -> bool:
            return 0 <= column.min() <= column.max() <= 1 and (column % 1 > 0).any()

        floats = self._single_columns.select_dtypes("floating").dropna(
            axis=1, how="all"
        )
        return floats.loc[:, [holds_fractions(one) for _, one in floats.items()]].copy()

    def unit_texts(self) -> pd.DataFrame:
        units = self.labels.get_level_values(0)
        is_first = ~units.duplicated()
        firsts = self._single_columns[is_first].set_axis(units[is_first])
        return firsts.select_dtypes(["object", "string", "category"])

    @property
    def _single_columns(self) -> pd.DataFrame:
        plain = pd.DataFrame(self.data)
        return plain.loc[:, ~plain.columns.duplicated(keep=False)]

    def raw(self, name: str) -> pd.Series:
        if name in self._changes:
            return self._changes[name]
        if name in self.names:
            return pd.Series(self.column(name, "formula"))
        name = name.removesuffix(AS_TIME)
        return pd.Series(self._times(pd.Index(self.raw(name)), name), name=name)

    def read(self, name: str, rows: Array, use: Use) -> pd.Series:
        """Some rows of a column, in a type that arithmetic treats rightly."""
        column = self.raw(name).take(rows).reset_index(drop=True)
        if column.dtype == np.float64:
            return column
        is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
        if is_categorical and use != "inside":
            return column
        if not holds_numbers(column):
            is_typed = column.dtype.kind in "mM" or column.dtype.name[:6] == "period"
            is_ordered = is_categorical and column.cat.ordered
            return column if is_typed or is_ordered else column.astype(object)
        plain = without_categories(column)
        kind = pd.api.types.infer_dtype(plain, skipna=True)
        if plain.notna().all() and kind == "boolean":
            return plain.astype(bool)
        floats = pd.Series(as_floats(plain), name=column.name)
        # Floats would lose the last digits of a long id.
        is_exact = use == "declared" or 2**53 < floats.abs().max() < 2**63
        if plain.notna().all() and kind == "integer" and is_exact:
            return plain.astype(np.int64)
        return floats

    def earlier(self, steps: int) -> tuple[Array, Array]:
        """Each row's unit's row so many periods before, or −1; and whether that time
        lies outside the panel."""
        if self.labels.nlevels < 2:
            raise InputError(
                "lag, lead and diff work within each unit, by period. Name the columns "
                "with unit= and time=."
            )
        times = self._times(self.labels.get_level_values(1), None)
        distinct, periods = np.unique(times, return_inverse=True)
        ticks = np.round(steps_between(distinct), 6)
        wanted = np.round(ticks - steps, 6)
        sources = pd.Index(ticks).get_indexer(wanted)[periods]
        units = pd.factorize(self.labels.get_level_values(0))[0] * len(ticks)
        rows = pd.Index(units + periods).get_indexer(units + sources)
        is_outside = (wanted < ticks[0]) | (wanted > ticks[-1])
        return np.where(sources < 0, -1, rows), is_outside[periods]

    def changed(self, columns: Mapping[str, Any]) -> "Table":
        other = copy.copy(self)
        other._changes = self._changes | {
            name: pd.Series(values, pd.RangeIndex(len(self)), name=self.raw(name).name)
            for name, values in columns.items()
        }
        return other

    def only(self, names: Iterable[str]) -> "Table":
        """A table with its own copy of these columns, and no others."""
        columns = {name: self.raw(name).copy() for name in self.sources(names)}
        other = Table(pd.DataFrame(columns, pd.RangeIndex(len(self))), self.labels)
        other.fitted_periods = self.fitted_periods
        return other

    def sources(self, names: Iterable[str]) -> list[str]:
        """The columns of the data behind these variables."""
        return sorted(
            {n if n in self.names else n.removesuffix(AS_TIME) for n in names}
        )

    def followed_by(self, other: "Table") -> "Table":
        """These rows, and then those of the other that they do not replace."""
        rest = ~other.labels.isin(self.labels)
        shared = [name for name in other.names if name in self.names]
        data = [self.only(shared).data, other.data.loc[rest, shared]]
        labels = self.labels.append(other.labels[rest]).set_names(self.labels.names)
        both = Table(pd.concat(data, ignore_index=True), labels)
        both.fitted_periods = self.fitted_periods
        return both

    def _times(self, labels: pd.Index, column: str | None) -> Array:
        """Each label's time, measured from the fit's last period."""
        codes, distinct = pd.factorize(labels)
        if column not in self.fitted_periods:
            self.fitted_periods[column] = in_time_order(distinct)
        times = -time_until(plain_labels(distinct), self.fitted_periods[column])
        return np.where(codes < 0, np.nan, times[codes])

    def _labels(self, unit: Any, time: Any) -> pd.Index:
        index = self.data.index
        if unit is None and time is None and index.nlevels <= 2:
            return index
        if unit is None and index.nlevels > 1:
            raise InputError(
                f"Name the unit with unit=, such as one of {listing(index.names)}."
            )
        units = index if unit is None else self.column(unit, "unit")
        if time is None:
            return units
        return pd.MultiIndex.from_arrays([units, self.column(time, "time")])
