"""The checked data that every model works on, and the function that reads them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._exceptions import DataWarning, FrontierWarning, InputError
from .._text import counted, listing, quoted
from .._typing import Array
from ..spatial._convert import warnings_about
from ..spatial._logdet import LogDeterminant
from ..spatial._weights import PanelWeights, Weights, with_same_blocks
from ._columns import Columns, numeric_columns, refuse_non_finite
from ._layout import Layout, check_labels, describe_rows
from ._matching import GivenWeights
from .arrays._labelling import label_rows
from .arrays._stacking import stacking_warning
from .arrays._tables import InputTable, aligned
from .formulas._source import Source
from .periods._time import in_time_order

_OF_ROWS = ("cluster", "obs_weights")
_DEFAULT_NAMES = {"y": "dep_var", "x": "var_{}"} | {role: role for role in _OF_ROWS}


class Endogenous(NamedTuple):
    """By role, the ``dependent`` columns hold one of the endogenous ``variables``.

    The last ``n_added`` columns of x came as ``yend``. ``parts`` are the exogenous
    parts of the dependent columns, such as ln K in ln(K/L).
    """

    variables: Columns
    instruments: Columns
    dependent: dict[str, set[int]]
    n_added: int
    parts: Array


@dataclass(frozen=True)
class Panel:
    """Finite floats in the layout's row order. A cross-section has one period."""

    layout: Layout
    y: Array
    name_y: str
    x: Columns
    determinants: dict[str, Columns]
    weights: PanelWeights
    slx_weights: PanelWeights
    # For the channels that have a W of their own.
    channel_weights: dict[str, PanelWeights]
    dropped: pd.Index
    # The weights as the user gave them, by argument, for new data.
    given: dict[str, GivenWeights]
    warnings: list[FrontierWarning] = field(default_factory=list)
    source: Source | None = None
    # By role, the determinants whose spatial lags join them.
    lagged_determinants: dict[str, list[int]] = field(default_factory=dict)
    endogenous: Endogenous | None = None
    # With unobserved rows, a likelihood-ratio test passes the larger model's Jacobian
    # here.
    lag_jacobian: LogDeterminant | None = None

    def exogenous_determinants(self, role: str) -> Array:
        dependent = self.endogenous.dependent[role] if self.endogenous else set()
        own = range(len(self.determinants[role].names))
        sources = [*own, *self.lagged_determinants.get(role, [])]
        return self.index_columns(role).values[:, [k not in dependent for k in sources]]

    def index_columns(self, role: str) -> Columns:
        """A role's determinants, if it has any, and then their spatial lags."""
        own = self.determinants.get(role, Columns.empty(self.layout.n_rows))
        if not (lagged := self.lagged_determinants.get(role)):
            return own
        lags = self.slx_weights.lag_of_data(own.values[:, lagged])
        return own.beside(Columns(lags, [f"W_{own.names[k]}" for k in lagged]))

    def weights_of(self, channel: str) -> PanelWeights:
        return self.channel_weights.get(channel, self.weights)


@dataclass(frozen=True)
class Reading:
    """How to read the data."""

    uses_w: bool = False
    periods: int | None = None
    unbalanced: str | None = None
    drop_missing: bool = False
    names: dict[str, Any] = field(default_factory=dict)
    lag_constant: bool = False
    source: Source | None = None


def read_arguments(
    arguments: dict[str, Any], all_weights: dict[str, Any], reading: Reading
) -> Panel:
    """Check and arrange ``y``, ``x`` and any determinants, given by role.

    ``all_weights`` are by argument, such as ``w`` and ``w_slx``; ``None`` if not given.
    """
    by_name = {
        k: GivenWeights.of(w, k) for k, w in all_weights.items() if w is not None
    }
    given, every = by_name.get("w"), list(by_name.values())
    leading, others = next(iter(every), None), every[1:]
    # If the data's labels replace the row numbers of one W, they do so in all of them.
    numbered = [
        w for w in others if w.has_positional_ids and w.ids.equals(every[0].ids)
    ]
    tables = [InputTable.of(value, role) for role, value in arguments.items()]
    index, by_position, warnings, tables = _long_tables(tables, leading, reading)

    for one in numbered:
        one.relabel(every[0].ids)
    check_labels(index)
    if leading is not None:
        is_needed = reading.uses_w or leading is not given
        leading.check_ids(index, reading.unbalanced is not None or not is_needed)
    for one in others:
        one.check_ids(index, reading.unbalanced is not None)
        warnings += one.order_warnings(every[0])
    periods = _periods_of(index, reading.periods)

    columns = {t.role: numeric_columns(t.frame, index, t.role != "y") for t in tables}
    source, dropped = reading.source, index[:0]
    warnings += source.warnings if source else []
    drops = reading.drop_missing or bool(source and source.loses_periods)
    for role, values in columns.items():
        allow_missing = reading.drop_missing if role in _OF_ROWS else drops
        refuse_non_finite(values, index, allow_missing)
    if drops:
        columns, index, dropped = _complete_rows(columns, index, warnings)

    layout = Layout(index, _units_in_order(index, leading))
    columns = {role: one.rows(layout.order) for role, one in columns.items()}
    y, x = columns.pop("y"), columns.pop("x")
    if "cluster" in columns:
        layout.set_clusters(columns.pop("cluster").values[:, 0])
    if "obs_weights" in columns:
        layout.set_row_weights(columns.pop("obs_weights").values[:, 0])
    weights = _panel_weights(given, reading.uses_w, layout, periods, reading, warnings)
    own = {
        name.removeprefix("w_"): _panel_weights(
            one, True, layout, periods, reading, warnings
        )
        for name, one in by_name.items()
        if name != "w"
    }
    slx_weights = own.pop("slx", None)
    if own:
        weights, *aligned_weights = with_same_blocks([weights, *own.values()])
        own = dict(zip(own, aligned_weights, strict=True))
    if by_position and layout.is_balanced and min(layout.unit_rows.shape) > 1:
        first = weights.distinct[0] if given else None
        if warning := stacking_warning(
            y.values[:, 0], x.values, layout.n_periods, first
        ):
            warnings.append(warning)
    data = y.values[:, 0], y.names[0], x, columns
    every_w = weights, slx_weights or weights, own
    return Panel(layout, *data, *every_w, dropped, by_name, warnings, source)


def _long_tables(
    tables: list[InputTable], weights: GivenWeights | None, reading: Reading
) -> tuple[pd.Index, bool, list[FrontierWarning], list[InputTable]]:
    """Named tables with a row for each unit and period, and the labels of the rows."""
    y = tables[0].frame
    if not y.size:
        raise InputError("y is empty. Check the filter that selected the data.")
    is_wide = y.shape[1] > 1
    # A unit's own traits may come with one row for each unit.
    of_units = [table for table in tables if table.role in ("z_persistent", *_OF_ROWS)]
    per_unit = [table for table in of_units if is_wide or len(table.frame) < len(y)]
    tables, index = aligned([t for t in tables if all(t is not p for p in per_unit)])
    wide_periods = y.columns if is_wide else None
    labelling = label_rows(len(y), index, weights, reading.periods, wide_periods)
    is_positional = not isinstance(index, pd.MultiIndex)

    named = []
    for table in tables:
        names = reading.names.get(table.role)
        if is_wide:
            table, names = table.stacked(y.shape[1], names)
        named.append(table.named(names, _default_name(table.role)))
    for table in per_unit:
        table = table.repeated(labelling.labels, by_position=is_positional)
        named.append(table.named(None, _default_name(table.role)))
    return (*labelling, named)


def _default_name(role: str) -> str:
    return _DEFAULT_NAMES.get(role, role + "_{}")


def _periods_of(index: pd.Index, stated: int | None) -> pd.Index:
    periods = pd.RangeIndex(1)
    if index.nlevels == 2:
        periods = in_time_order(index.get_level_values(1).unique())
    if stated not in (None, len(periods)):
        raise InputError(
            f"periods={stated}, but the data have {counted(len(periods), 'period')}. "
            "Leave periods out: it is needed only for plain arrays without w."
        )
    return periods


def _complete_rows(
    columns: dict[str, Columns], index: pd.Index, warnings: list[FrontierWarning]
) -> tuple[dict[str, Columns], pd.Index, pd.Index]:
    gaps = np.hstack([np.isnan(one.values) for one in columns.values()])
    keep = np.asarray(~gaps.any(axis=1))
    if keep.all():
        return columns, index, index[:0]
    names = [name for one in columns.values() for name in one.names]
    incomplete = listing(dict.fromkeys(np.array(names)[gaps.any(axis=0)]))
    if not keep.any():
        raise InputError(f"No row is complete: values are missing in {incomplete}.")
    warnings.append(
        DataWarning(
            f"Dropped {counted((~keep).sum(), 'row')} of {len(keep):,} with missing "
            f"values in {incomplete}: {describe_rows(index[~keep])}. The attribute "
            "`dropped` lists them all.",
            code="dropped_rows",
            subject=index[~keep],
        )
    )
    kept = {role: one.rows(np.flatnonzero(keep)) for role, one in columns.items()}
    return kept, index[keep], index[~keep]


def _units_in_order(index: pd.Index, weights: GivenWeights | None) -> pd.Index:
    units = index.get_level_values(0).unique()
    if isinstance(units, pd.CategoricalIndex):
        units = units.astype(units.categories.dtype)
    if weights is not None:
        return units[np.argsort(weights.ids.get_indexer(units))]
    # A fixed order keeps the fit, and any simulation draws, free of the row order.
    try:
        return units.sort_values()
    except TypeError:
        return units[np.argsort([quoted(unit) for unit in units])]


def _panel_weights(
    given: GivenWeights | None,
    is_used: bool,
    layout: Layout,
    periods: pd.Index,
    reading: Reading,
    warnings: list[FrontierWarning],
) -> PanelWeights:
    if given is None:
        if layout.is_balanced:
            unconnected = [Weights.unconnected(layout.units)] * layout.n_periods
        else:
            present = [layout.unit_codes[rows] for rows in layout.period_rows]
            unconnected = [
                Weights.unconnected(layout.units[codes]) for codes in present
            ]
        return PanelWeights.by_period(unconnected)
    unbalanced = reading.unbalanced or (None if is_used else "subset")
    weights = given.for_panel(layout, unbalanced, periods)
    if is_used:
        if not weights.has_links:
            raise InputError(f"No two units in the data are linked by {given.name}.")
        is_whole = unbalanced == "unobserved"
        both = given.distinct, (given if is_whole else weights).distinct
        warnings.extend(warnings_about(*both, given.name, reading.lag_constant))
    return weights
