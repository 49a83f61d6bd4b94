"""From a row for each indicator to a column for each."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._exceptions import InputError
from ..._text import listing, quoted
from .._columns import holds_numbers
from ._ids import id_key

# The first that a table has; as the World Bank and China's statistics bureau call them.
_USUAL = ["Indicator Code", "Series Code", "Indicator Name", "Series Name", "指标"]
_VALUES = ["OBS_VALUE", "Value"]
_OF_VALUES = re.compile(r"(?i)(^|_)(flag|note)$")
_MOST_CELLS = 100_000_000


def usual_indicators(
    frame: pd.DataFrame, keys: list[Any], dimensions: Sequence[str]
) -> list[Any]:
    """The columns that tell repeated rows apart, if they go by an agency's names."""
    names = {id_key(name): name for name in frame.columns if name not in keys}
    if "obs_value" in map(str.lower, map(str, frame.columns)):
        # In SDMX, the dimensions come before the value.
        ahead = list(names.values())[: list(names).index(id_key("OBS_VALUE"))]
        dimensions = [name for name in ahead if " " not in str(name)]
    if {"item", "element"} <= names.keys():
        dimensions = ["Item", "Element", *dimensions]
    groups = [_USUAL, *([name] for name in dimensions)]
    found = [
        next((names[id_key(k)] for k in g if id_key(k) in names), None) for g in groups
    ]
    present = list(dict.fromkeys(name for name in found if name is not None))
    if not (present and frame.duplicated(keys).any()):
        return []
    return [name for name in present if _varies(frame, name, keys)]


def value_column(frame: pd.DataFrame, keys: list[Any], given: Any) -> Any:
    names = {id_key(name): name for name in frame.columns if name not in keys}
    numeric = [name for name in names.values() if holds_numbers(frame[name])]
    usual = [
        names[id_key(k)] for k in ([given] if given else _VALUES) if id_key(k) in names
    ]
    if usual or (len(numeric) == 1 and not given):
        return (usual or numeric)[0]
    raise InputError(
        f"Name the column that holds the indicators' numbers with value=: one of "
        f"{listing(numeric or names.values(), 10)}."
    )


def spread(
    frame: pd.DataFrame, keys: list[Any], variable: list[Any], values: list[Any]
) -> pd.DataFrame:
    """One row for each of ``keys``. Columns that only describe the indicators go to
    ``attrs["variables"]``, and those that vary in other ways are spread too."""
    _refuse_repeats(frame, [*keys, *variable], values)
    rows = frame.groupby(keys, sort=False, observed=True).ngroup().to_numpy()
    kinds = frame.groupby(variable, sort=False, observed=True).ngroup().to_numpy()
    firsts = frame.iloc[np.unique(kinds, return_index=True)[1]]
    names = ["_".join(map(str, row)) for row in firsts[variable].to_numpy(dtype=object)]
    rest = [name for name in frame.columns if name not in (*keys, *variable, *values)]
    plain = [name for name in rest if not _OF_VALUES.search(str(name))]
    of_rows = [name for name in plain if not _varies(frame, name, rows)]
    of_kinds = [k for k in plain if k not in of_rows and not _varies(frame, k, kinds)]
    others = [name for name in rest if name not in (*of_rows, *of_kinds)]
    base = frame.iloc[np.unique(rows, return_index=True)[1]].reset_index(drop=True)
    n_cells = len(base) * len(names) * len([*values, *others])
    if n_cells > _MOST_CELLS:
        raise InputError(
            f"{len(names):,} indicators would make {n_cells:,} cells. Keep the rows of "
            "those that you need."
        )
    places = np.full((len(names), len(base)), -1)
    places[kinds, rows] = np.arange(len(frame))
    columns = {}
    for source in [*values, *others]:
        cells = frame[source].reset_index(drop=True)
        suffix = (
            ""
            if [source] == values
            else "_" + re.sub(rf"^{re.escape(str(values[0]))}_", "", str(source))
        )
        for name, place in zip(names, places, strict=True):
            columns[name + suffix] = cells.reindex(place).reset_index(drop=True)
    if len(set(names)) < len(names) or columns.keys() & {*keys, *of_rows}:
        raise InputError(
            f"The indicators {listing(names)} would not each get a column of their own "
            "name. Rename them."
        )
    result = pd.concat([base[keys], pd.DataFrame(columns), base[of_rows]], axis=1)
    result.attrs["variables"] = dict(
        zip(names, firsts[[*variable, *of_kinds]].to_dict("records"), strict=True)
    )
    return result


def _varies(frame: pd.DataFrame, name: Any, groups: Any) -> bool:
    if isinstance(groups, list):
        groups = frame.groupby(groups, sort=False, observed=True).ngroup().to_numpy()
    column = frame[name]
    # Shapes are slow to hash, and a unit's rows share one object.
    codes = (
        np.array([*map(id, column.array)])
        if column.dtype.name == "geometry"
        else pd.factorize(column)[0]
    )
    firsts = np.unique(groups, return_index=True)[1]
    return bool((codes != codes[firsts][groups]).any())


def _refuse_repeats(frame: pd.DataFrame, keys: list[Any], values: list[Any]) -> None:
    for name in keys:
        if frame[name].isna().any():
            raise InputError(
                f"Column {quoted(name)} is empty in some rows. Fill it in."
            )
    if frame.duplicated(keys).any():
        telling = [
            k
            for k in frame.columns
            if k not in (*keys, *values) and _varies(frame, k, keys)
        ]
        cure = (
            f"Add one of {listing(telling)} to variable="
            if telling
            else "Keep one of each"
        )
        first = frame.loc[frame.duplicated(keys), keys].iloc[0]
        raise InputError(
            f"Several rows are repeated (duplicates), such as {listing(first, 6)}. "
            f"{cure}."
        )
