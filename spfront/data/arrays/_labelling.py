"""Give each row its (unit, time) label, from its index or else from its position."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._exceptions import DataWarning, FrontierWarning, InputError
from ..._text import counted, listing
from .._matching import GivenWeights
from ..periods._time import in_time_order


class Labelling(NamedTuple):
    labels: pd.Index
    by_position: bool
    warnings: list[FrontierWarning]


def label_rows(
    n_rows: int,
    index: pd.Index | None,
    weights: GivenWeights | None,
    periods: int | None,
    wide_periods: pd.Index | None,
) -> Labelling:
    """Labels for long data, or for wide data once they are stacked."""
    if isinstance(index, pd.MultiIndex):
        if index.nlevels > 2 or wide_periods is not None:
            raise InputError(
                "A MultiIndex must have the two levels (unit, time), and y one "
                f"column. This one has levels {listing(index.names)}."
            )
        labels = index if index.nlevels == 2 else index.get_level_values(0)
        return Labelling(labels, False, [])

    if wide_periods is not None:
        times = wide_periods
        if weights is not None and n_rows != len(weights.ids):
            raise InputError(
                f"y has {len(times)} columns, so the data are read as wide, with a row "
                f"for each unit. But there are {counted(n_rows, 'row')} and w has "
                f"{counted(len(weights.ids), 'unit')}."
            )
        n_units = n_rows
    else:
        n_units = _count_units(n_rows, weights, periods)
        times = pd.RangeIndex(n_rows // n_units)
        keys = None if weights is None else weights.keys
        if keys is not None and len(keys) == len(times):
            times = in_time_order(keys)

    warnings: list[FrontierWarning] = []
    units = pd.RangeIndex(n_units) if weights is None else weights.ids
    # A default index says nothing about which unit is which.
    if index is not None and not (
        index.equals(pd.RangeIndex(n_rows)) and not index.name
    ):
        if n_rows == n_units:
            units = _units_from_index(index, weights, warnings)
        elif index.has_duplicates and weights is not None:
            _refuse_contradiction(index, weights.ids, len(times))
    if len(times) == 1:
        return Labelling(units.rename(units.name or "unit"), True, warnings)
    cells = pd.MultiIndex.from_product([times, units]).swaplevel()
    names = [units.name or "unit", times.name or "time"]
    return Labelling(cells.set_names(names), wide_periods is None, warnings)


def _count_units(n_rows: int, weights: GivenWeights | None, periods: int | None) -> int:
    if weights is not None:
        if n_rows % len(weights.ids):
            raise InputError(
                f"w has the wrong size: its {len(weights.ids):,} units do not divide "
                f"the {n_rows:,} rows of the data into whole periods. If some rows "
                "are missing, use from_formula, which matches rows by unit and time."
            )
        return len(weights.ids)
    if n_rows % (periods or 1):
        raise InputError(
            f"periods={periods} does not divide the {n_rows:,} rows evenly. If some "
            "rows are missing, use from_formula, which matches rows by unit and time."
        )
    return n_rows // (periods or 1)


def _units_from_index(
    index: pd.Index, weights: GivenWeights | None, warnings: list[FrontierWarning]
) -> pd.Index:
    """The ids of rows that each hold one unit."""
    if weights is None:
        return index if index.is_unique else pd.RangeIndex(len(index))
    matches = index.isin(weights.ids)
    are_row_numbers = pd.api.types.is_integer_dtype(index) and index.name is None
    if matches.all() and index.is_unique:
        if are_row_numbers and not index.equals(weights.ids):
            warnings.append(
                DataWarning(
                    "The pandas index holds the ids of w in another order, so rows "
                    "were matched to w by that index. If w was built from the rows in "
                    "their present order, pass .to_numpy() instead.",
                    code="matched_by_index",
                )
            )
        return index
    if weights.has_positional_ids and not index.is_unique:
        return weights.ids
    if weights.has_positional_ids or are_row_numbers:
        # One side has only row numbers, so the rows follow w, as in spreg.
        if weights.has_positional_ids:
            weights.relabel(index)
        return weights.ids
    # Both sides have real ids and they disagree: the check of ids reports it.
    return index


def _refuse_contradiction(index: pd.Index, ids: pd.Index, n_periods: int) -> None:
    expected = ids[np.tile(np.arange(len(ids)), n_periods)]
    if index.isin(ids).all() and not index.equals(expected):
        raise InputError(
            "The index holds the ids of w, but the rows are not stacked period by "
            "period in the order of w. Use from_formula, or a (unit, time) MultiIndex, "
            "to match rows by their labels."
        )
