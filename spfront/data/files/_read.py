"""Read a panel, and join it to its shapes."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd

from ..._exceptions import DataWarning, InputError, warn
from ..._options import flag, one_of, whole_number
from ..._text import counted, listing, quoted
from .._layout import check_labels
from ..periods._calendar import full_years
from ..periods._time import as_periods, in_time_order, natural_key
from ._grid import Format, Grid, is_blank, read_grid, trimmed
from ._ids import id_key, match_ids, nearest
from ._numbers import Marks, typed_columns
from ._shapes import indexed_by_unit, one_row_each, read_shapes

_SHAPE_SUFFIXES = {".shp", ".gpkg", ".geojson", ".json", ".fgb", ".dbf", ".zip", ".gdb"}


def read_panel(
    table: Any,
    shapes: Any = None,
    unit: Any = None,
    time: Any = None,
    shape_id: Any = None,
    *,
    rename: Mapping[Any, Any] | None = None,
    unmatched: str = "raise",
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    na_values: Collection[Any] = (),
    dayfirst: bool | None = None,
    sheet: str | int | None = None,
    skipfooter: int = 0,
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read a long panel, clean it, and give each row its unit's geometry.

    The encoding, separator, decimal mark, header row and marks for missing values
    are detected. Where a file is ambiguous, the error names the argument to pass.

    Parameters
    ----------
    table : path, file object or DataFrame
        A CSV, TSV, Excel, Stata or Parquet file with a row for each unit and period.
    shapes : path or GeoDataFrame, optional
        Anything that geopandas reads, with a shape for each unit.
    unit : str
        The column of unit ids. They match those of the shapes across ``"01"``, ``1``
        and ``1.0``, letter case and spaces, and take the shapes' spelling.
    time : str, optional
        The column of periods: numbers, dates, months, quarters or other labels.
        Leave it out for a cross-section.
    shape_id : str, optional
        The shapes' column of ids, if it is not called ``unit``.
    rename : dict, optional
        Corrections to the table's ids, such as ``{"Tennesse": "Tennessee"}``.
    unmatched : {"raise", "drop"}, default "raise"
        What to do with rows whose unit has no shape. Dropping them warns.
    encoding, sep, decimal, thousands : str, optional
        As in ``pandas.read_csv``.
    na_values : list, optional
        Further marks for a missing value, such as ``[-999]``.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    sheet : str or int, optional
        The sheet of a workbook.
    skipfooter : int, default 0
        How many rows, such as totals, to leave off the end of a file.
    value_labels : bool, default True
        Read a Stata file's labelled numbers as their labels. False keeps the codes.

    Returns
    -------
    GeoDataFrame, or DataFrame without ``shapes``
        Sorted by period, in time order, and then by unit.

    Examples
    --------
    >>> import io, spfront
    >>> text = "Farm survey\\n\\nfarm;wave;output\\nA;10;1.250,5\\nA;9;n/a\\n"
    >>> spfront.read_panel(io.StringIO(text), unit="farm", time="wave")
      farm  wave  output
    0    A     9     NaN
    1    A    10  1250.5
    """
    if unit is None:
        raise InputError("Name the column of unit ids with unit=.")
    unmatched = one_of("unmatched", unmatched, ["raise", "drop"])
    labels = [unit] if time is None else [unit, time]
    footer = whole_number("skipfooter", skipfooter)
    form = Format(encoding, sep, sheet, footer, flag("value_labels", value_labels))
    grid = read_grid(_opened(table), labels, form)
    na_values = na_values if pd.api.types.is_list_like(na_values) else [na_values]
    frame = typed_columns(grid, labels, Marks(decimal, thousands, na_values))
    numeric = frame.drop(columns=labels).select_dtypes("number").columns
    for name in numeric if len(na_values) else ():
        frame[name] = frame[name].mask(frame[name].isin(list(na_values)))

    frame[unit] = _filled(grid, unit)
    if time is not None:
        frame[time] = as_periods(_filled(grid, time), dayfirst)
    if rename:
        corrections = {id_key(old): new for old, new in rename.items()}
        frame[unit] = frame[unit].map(
            lambda label: corrections.get(id_key(label), label)
        )
    if shapes is None:
        frame[unit] = _one_spelling(frame[labels])
    else:
        by_id = indexed_by_unit(read_shapes(shapes), shape_id or unit, "shape_id")
        frame = _with_shapes(frame, unit, by_id, unmatched)
    check_labels(frame.set_index(labels).index)
    return _sorted(frame, unit, time)


def read_wide(
    table: Any,
    unit: Any,
    stubs: Sequence[str] | None = None,
    time: str = "time",
    **options: Any,
) -> pd.DataFrame:
    """Turn columns such as ``GDP80`` and ``GDP90`` into a long panel.

    Parameters
    ----------
    table : path, DataFrame or GeoDataFrame
        One row for each unit: a shapefile, or anything that ``read_panel`` reads.
    unit : str
        The column of unit ids.
    stubs : list of str, optional
        The variables that vary over time, such as ``["GDP", "POP"]``. By default,
        every name that appears with two or more numbers after it. Other columns are
        repeated in each period.
    time : str, default "time"
        The name for the new column of periods. Two-digit years that straddle 2000,
        such as 90 and 00, are written in full so that they sort rightly.
    **options
        Passed to ``read_panel``.

    Returns
    -------
    GeoDataFrame, or DataFrame if there is no geometry

    Examples
    --------
    >>> import pandas as pd, spfront
    >>> wide = pd.DataFrame({"id": ["a"], "GDP90": [1.0], "GDP00": [2.0]})
    >>> spfront.read_wide(wide, "id", time="year")
      id  year  GDP
    0  a  1990  1.0
    1  a  2000  2.0
    """
    wide = read_panel(table, unit=unit, **options)
    found = _numbered_columns(
        wide.columns.drop(unit), [stubs] if isinstance(stubs, str) else stubs
    )
    suffixes = list(next(iter(found.values())))
    fixed = wide.drop(
        columns=[name for group in found.values() for name in group.values()]
    )
    if clash := [name for name in [time, *found] if name in fixed.columns]:
        raise InputError(f"The table already has a column {listing(clash)}. Rename it.")
    periods = [
        fixed.assign(
            **{time: period},
            **{stub: wide[group[end]] for stub, group in found.items()},
        )
        for end, period in zip(suffixes, full_years(suffixes), strict=True)
    ]
    long = pd.concat(periods)
    return _sorted(long[[unit, time, *found, *fixed.columns.drop(unit)]], unit, time)


def _opened(table: Any) -> Any:
    is_shapes = (
        isinstance(table, str | Path) and Path(table).suffix.lower() in _SHAPE_SUFFIXES
    )
    return read_shapes(table) if is_shapes else table


def _filled(grid: Grid, name: Any) -> pd.Series:
    """A column of labels. Only an empty cell is missing: NA is a country."""
    cells = grid.cells[name].astype(object).map(trimmed).astype(object)
    if (blank := cells.map(is_blank).to_numpy(dtype=bool)).any():
        raise InputError(
            f"Column {quoted(name)} is empty in {grid.place} "
            f"{listing(cells.index[blank])}. Fill it in; remove any row of units; "
            "for totals or notes at the end, pass skipfooter=. If pandas read the id "
            "NA as missing, pass the file itself, or use keep_default_na=False."
        )
    return cells


def _one_spelling(labels: pd.DataFrame) -> pd.Series:
    """Spellings that differ only in form, and never share a period, are one unit."""
    ids = labels.iloc[:, 0]
    keys = ids.map(id_key)
    keyed = labels.assign(**{str(ids.name): keys})
    clashing = set(keys[keyed.duplicated() & ~labels.duplicated()])
    spellings = defaultdict(list)
    for label in ids.value_counts(sort=True).index:
        spellings[id_key(label)].append(label)
    merged = [
        group
        for key, group in spellings.items()
        if len(group) > 1 and key not in clashing
    ]
    if merged:
        shown = listing(merged, 3, lambda group: " = ".join(map(quoted, group)))
        warn(DataWarning(f"These spellings were taken to be one unit: {shown}."))
    usual = {label: group[0] for group in merged for label in group}
    ids = ids.map(lambda label: usual.get(label, label))
    # Leading zeros are part of a code, so those stay text.
    if (
        not clashing
        and ids.astype(str).str.fullmatch(r"-?(0|[1-9]\d{0,17})([.,]0)?").all()
    ):
        return keys.astype(np.int64)
    is_mixed = pd.api.types.infer_dtype(ids).startswith("mixed")
    return ids.astype(str) if is_mixed else ids.infer_objects()


def _with_shapes(frame: pd.DataFrame, unit: Any, shapes: Any, unmatched: str) -> Any:
    geometry = one_row_each(shapes.geometry)
    ids = frame[unit].unique()
    matches = match_ids(ids, geometry.index)
    unused = geometry.index[~geometry.index.isin(list(matches.values()))]
    if strays := [label for label in ids if label not in matches]:
        is_stray = ~frame[unit].isin(list(matches))
        pool = unused if len(unused) else geometry.index
        message = (
            f"{counted(len(strays), 'id')} in the table, in "
            f"{counted(is_stray.sum(), 'row')}, found no shape: "
            f"{listing(strays, 8, lambda label: nearest(label, pool))}. Shapes without "
            f"data: {listing(unused) or 'none'}."
        )
        if unmatched == "raise" or is_stray.all():
            raise InputError(
                f"{message} Check shape_id=, correct ids with rename={{old: new}}, or "
                'pass unmatched="drop".'
            )
        warn(DataWarning(f"{message} Those rows were dropped."))
        frame = frame[~is_stray]
    elif len(unused):
        warn(
            DataWarning(f"No rows of the table match the shapes {listing(unused, 8)}.")
        )
    if isinstance(frame, geopandas.GeoDataFrame):
        raise InputError(
            "The table has its own geometry. Leave out shapes, or drop it."
        )
    rows = shapes[~shapes.index.duplicated()].loc[frame[unit].map(matches).to_numpy()]
    frame = frame.assign(**{str(unit): rows.index})
    rows = rows.rename(
        columns={name: f"{name}_shape" for name in rows if name in frame}
    )
    shape = shapes.geometry.name + "_shape" * (shapes.geometry.name in frame)
    joined = pd.concat([frame, pd.DataFrame(rows).set_axis(frame.index)], axis=1)
    return geopandas.GeoDataFrame(joined, geometry=shape, crs=shapes.crs)


def _sorted(frame: pd.DataFrame, unit: Any, time: Any) -> pd.DataFrame:
    units = pd.Index(
        sorted(frame[unit].unique(), key=lambda label: natural_key(str(label)))
    )
    keys = [units.get_indexer(frame[unit])]
    if time is not None:
        keys.append(
            in_time_order(pd.Index(frame[time]).unique()).get_indexer(frame[time])
        )
    return frame.iloc[np.lexsort(keys)].reset_index(drop=True)


def _numbered_columns(
    columns: pd.Index, stubs: Sequence[str] | None
) -> dict[str, dict[str, Any]]:
    """For each stub, its columns by their numbers."""
    longest_first = sorted(stubs or [], key=len, reverse=True)
    stem = "|".join(map(re.escape, longest_first)) if stubs else ".*?"
    found: dict[str, dict[str, Any]] = defaultdict(dict)
    for column in columns:
        if parts := re.fullmatch(rf"({stem})[_. ]?(\d+)", str(column)):
            found[parts[1] or "value"][parts[2]] = column
    found = {stub: group for stub, group in found.items() if stubs or len(group) > 1}
    absent = [stub for stub in stubs or () if stub not in found]
    if absent or not found:
        raise InputError(
            f"There are no columns like {(absent or ['GDP'])[0]}80 and "
            f"{(absent or ['GDP'])[0]}90 among {listing(columns, 20)}. Check stubs=."
        )
    if len({frozenset(group) for group in found.values()}) > 1:
        spans = "; ".join(
            f"{stub}: {listing(group, 6, str)}" for stub, group in found.items()
        )
        raise InputError(
            f"The variables do not all have the same periods ({spans}). Choose among "
            "them with stubs=, or drop the extra columns."
        )
    return found
