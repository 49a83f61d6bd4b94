"""The columns that give each row's unit and period."""

import operator
import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._exceptions import DataWarning, InputError, warn
from ..._text import listing, quoted
from ..._typing import Array
from .._layout import check_labels
from ..periods._time import as_periods, in_time_order, natural_key
from ._cells import Grid, trimmed
from ._ids import id_key

# Leading zeros are part of a code, so those stay text.
_WHOLE = r"-?(0|[1-9]\d{0,17})"


class Labels(NamedTuple):
    """A column as its distinct labels, and each row's position among them."""

    distinct: list[Any]
    codes: Array

    @classmethod
    def of(cls, grid: Grid, name: Any) -> "Labels":
        """Only an empty cell is missing: NA is a country."""
        codes, distinct = pd.factorize(grid.cells[name], use_na_sentinel=False)
        labels = cls(distinct.to_numpy(dtype=object).tolist(), codes).mapped(trimmed)
        cells = _objects(labels.distinct).to_numpy()
        if (blank := np.where(pd.isna(cells), "", cells) == "").any():
            raise InputError(
                f"Column {quoted(name)} is empty in {grid.place} "
                f"{listing(grid.cells.index[blank[labels.codes]])}. Fill it in; remove "
                "any row of units; for totals or notes at the end, pass skipfooter=. "
                "If pandas read the id NA as missing, pass the file itself, or use "
                "keep_default_na=False."
            )
        return labels

    def mapped(self, change: Callable[[Any], Any]) -> "Labels":
        changed = [change(label) for label in self.distinct]
        if all(map(operator.is_, changed, self.distinct)):
            return self
        codes, distinct = pd.factorize(_objects(changed), use_na_sentinel=False)
        return Labels(distinct.tolist(), codes[self.codes])

    def as_periods(self, dayfirst: bool | None) -> Any:
        return as_periods(_objects(self.distinct), dayfirst).array.take(self.codes)

    def as_written(self) -> Array:
        return _objects(self.distinct).to_numpy()[self.codes]


def one_spelling(units: Labels, within: list[Any]) -> Any:
    """Spellings that differ only in form, and never share a period, are one unit.

    ``within`` are the other columns that tell rows apart.
    """
    texts = pa.array(map(str, units.distinct), pa.string(), size=len(units.distinct))
    if pc.all(pc.match_substring_regex(texts, f"^{_WHOLE}$")).as_py():
        return texts.cast(pa.int64()).to_numpy()[units.codes]
    clashing = set()
    if len(set(map(id_key, units.distinct))) < len(units.distinct):
        keys = units.mapped(id_key)
        repeats = [
            pd.MultiIndex.from_arrays([one.codes, *within]).duplicated()
            for one in (keys, units)
        ]
        clashing = {keys.distinct[k] for k in keys.codes[repeats[0] & ~repeats[1]]}
        units = _merged(units, clashing)
    if not clashing and all(
        re.fullmatch(_WHOLE + "([.,]0)?", str(k)) for k in units.distinct
    ):
        return np.array([*map(id_key, units.distinct)], dtype=np.int64)[units.codes]
    ids = _objects(units.distinct)
    is_mixed = pd.api.types.infer_dtype(ids).startswith("mixed")
    return (ids.astype(str) if is_mixed else ids.infer_objects()).array.take(
        units.codes
    )


def in_order(frame: pd.DataFrame, unit: Any, time: Any) -> pd.DataFrame:
    """Sort the rows by period and then by unit. Repeated rows are an error."""
    key, units = pd.factorize(frame[unit])
    if units.dtype.kind in "iu" and units.min() >= 0:
        order = np.argsort(units)
    else:
        names = [natural_key(str(label)) for label in units.to_numpy(dtype=object)]
        order = np.array(sorted(range(len(names)), key=names.__getitem__))
    key = np.argsort(order)[key]
    if time is not None:
        codes, periods = pd.factorize(frame[time])
        key += len(units) * in_time_order(periods).get_indexer(periods)[codes]
    rows = np.argsort(key, kind="stable")
    if not np.diff(key[rows]).all():
        check_labels(frame.set_index([unit] if time is None else [unit, time]).index)
    frame = frame.take(rows)
    frame.index = pd.RangeIndex(len(frame))
    # One block for each type, or pandas warns of fragments when a column is added.
    return frame.copy() if frame.shape[1] > 50 else frame


def _merged(units: Labels, clashing: set[str]) -> Labels:
    spellings = defaultdict(list)
    for k in np.argsort(-np.bincount(units.codes), kind="stable"):
        spellings[id_key(units.distinct[k])].append(units.distinct[k])
    merged = [g for key, g in spellings.items() if len(g) > 1 and key not in clashing]
    if merged:
        shown = listing(merged, 3, lambda group: " = ".join(map(quoted, group)))
        warn(
            DataWarning(
                f"These spellings were taken to be one unit: {shown}.",
                code="merged_spellings",
            )
        )
    usual = {label: group[0] for group in merged for label in group}
    return units.mapped(lambda label: usual.get(label, label))


def _objects(labels: list[Any]) -> pd.Series:
    return pd.Series(labels, dtype=object)
