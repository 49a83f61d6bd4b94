"""Eurostat's tables: several dimensions in one column, and flags after the numbers."""

import re
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from ..._exceptions import InputError
from ..._text import quoted
from ._cells import Grid, holds_text, text_of

_DIMENSIONS = re.compile(r"(\w+(?:,\w+)*)\\(?:time|time_period)", re.IGNORECASE)
_FLAGGED = r"^(?P<value>:|[-+]?[\d.]+(?:[eE][-+]?\d+)?) +(?P<flag>[a-z@A-Z]{1,5})$"
FLAG = "_flag"


def dimensions_in(name: Any) -> list[str]:
    r"""'unit' and 'geo' for ``unit,geo\time``."""
    found = isinstance(name, str) and "\\" in name and _DIMENSIONS.fullmatch(name)
    return found[1].split(",") if found else []


def unpacked(grid: Grid, required: list[str]) -> Grid:
    """A column for each dimension, and one for each period's flags if it has any."""
    cells = grid.cells
    packed = next(filter(dimensions_in, cells.columns), None)
    if packed is None:
        return grid
    columns: dict[Any, Any] = {}
    for name, column in cells.items():
        if name == packed and name not in required:
            columns |= _split(column, grid.place)
        elif name in required or not holds_text(column):
            columns[name] = column
        else:
            columns |= _without_flags(column)
    frame = pd.DataFrame(columns, cells.index)
    dimensions = [
        *cells.columns[: cells.columns.get_loc(packed)],
        *dimensions_in(packed),
    ]
    decimal = None if grid.separator == ";" else "."
    return grid._replace(cells=frame, decimal=decimal, dimensions=dimensions)


def _split(column: pd.Series, place: str) -> dict[str, pd.Series]:
    names, parts = dimensions_in(column.name), column.astype(str).str.split(",")
    if (is_odd := parts.map(len) != len(names)).any():
        raise InputError(
            f"{place.title()} {is_odd.idxmax()} does not have the {len(names)} parts "
            f"of {quoted(column.name)}. Correct it, or pass skipfooter= for notes at "
            "the end."
        )
    return {name: parts.str[k] for k, name in enumerate(names)}


def _without_flags(column: pd.Series) -> dict[Any, Any]:
    found = pc.extract_regex(text_of(column)[0], _FLAGGED)
    if found.null_count == len(found):
        return {column.name: column}
    values, flags = (part.to_numpy(zero_copy_only=False) for part in found.flatten())
    has_flag = found.is_valid().to_numpy(zero_copy_only=False)
    return {
        column.name: column.astype(object).mask(has_flag, values),
        f"{column.name}{FLAG}": pd.Series(flags, column.index, object),
    }
