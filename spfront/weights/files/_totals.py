"""Detect totals in a matrix, which could be mistaken for a unit or hide the ids."""

import re
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from ..._exceptions import InputError
from ..._text import listing, quoted
from ..._typing import Array
from ...data.files._cells import is_blank
from ...data.files._ids import id_key
from ...data.files._spellings import is_text
from ._blocks import MOST_ID_COLUMNS, Block

_TOTAL = re.compile(r"(?i)totals?|sums?|all")
# Sums of rounded weights are a little off.
_TOLERANCE = 0.02


def refuse_totals(block: Block, place: str, has_header: bool) -> None:
    """For a table that cannot be read as it stands, or has a filled diagonal."""
    above = int(has_header or any(map(is_text, block.top[MOST_ID_COLUMNS:])))
    side = block.left[above:]
    has_text = [any(map(is_text, column)) for column in side.T]
    beside = max((k + 1 for k, one in enumerate(has_text) if one), default=0)
    # Ids that are numbers cannot be told from weights, so try with and without them.
    for rows_off in range(above, 2):
        for columns_off in range(beside, min(MOST_ID_COLUMNS, len(block.top) - 2) + 1):
            try:
                values = block.numbers(rows_off, columns_off)
            except InputError:
                continue
            row, column = _sum_of_others(values), _sum_of_others(values.T)
            found = [] if row is None else [_row(block, rows_off + row, place)]
            found += [] if column is None else [_column(block, columns_off + column)]
            if found:
                _refuse(*found)
    _refuse_unpaired(block, place)


def _refuse_unpaired(block: Block, place: str) -> None:
    """Rows or columns beyond those whose ids are both above and beside the matrix."""
    above = [id_key(label) for label in block.top]
    for ids in block.left[1:].T:
        beside = [id_key(label) for label in ids]
        shared = set(above) & set(beside) - {""}
        n_paired = sum(key in shared for key in above), sum(k in shared for k in beside)
        is_distinct = max(n_paired) == len(shared)
        if not is_distinct or len(shared) < max(len(beside) - 2, 3):
            continue
        first = next(k for k, key in enumerate(above) if key in shared)
        rows = [k for k, key in enumerate(beside, 1) if key not in shared]
        columns = [k for k, key in enumerate(above) if k > first and key not in shared]
        # With unmatched ids on both sides, the ids are only misspelt.
        if bool(rows) != bool(columns):
            unmatched = [_row(block, k, place) for k in rows]
            unmatched += [_column(block, k) for k in columns]
            raise InputError(
                f"In the matrix, {listing(unmatched, show=str)} has no "
                f"{'column' if rows else 'row'} with the same id. Remove totals and "
                "notes; give each unit one row and one column."
            ) from None


def refuse_totals_with_empty_corner(
    block: Block, values: sparse.csr_array, place: str
) -> None:
    """Refuse a row and a column of totals with an empty cell where they cross. They
    would look like one more unit.
    """
    if values.shape[0] < 3:
        return
    others = np.r_[np.ones(values.shape[0] - 1), 0]
    for mine, sums in (
        (values[[-1]].toarray()[0], values.T @ others),
        (values[:, [-1]].toarray()[:, 0], values @ others),
    ):
        if not (sums[:-1].any() and np.allclose(mine[:-1], sums[:-1], _TOLERANCE)):
            return
    # Three units that all touch one another pass that test too.
    if np.ptp(values.data) or _TOTAL.fullmatch(str(block.top[-1])):
        _refuse(_row(block, -1, place), _column(block, len(block.top) - 1))


def _sum_of_others(values: Any) -> int | None:
    """The first or the last row, if it is the sum of the rest."""
    if min(values.shape) < 3:
        return None
    sums: Array = values.sum(axis=0)
    for row in (values.shape[0] - 1, 0):
        own = values[[row]].toarray()[0]
        if np.count_nonzero(own) > 1 and np.allclose(own, sums - own, _TOLERANCE):
            return row
    return None


def _called(label: Any) -> str:
    return f" ({quoted(label)})" if not is_blank(label) and is_text(label) else ""


def _row(block: Block, row: int, place: str) -> str:
    return f"{place} {block.lines[row]}{_called(block.left[row, 0])}"


def _column(block: Block, column: int) -> str:
    return f"column {column + 1}{_called(block.top[column])}"


def _refuse(*places: str) -> NoReturn:
    raise InputError(
        f"The matrix seems to have totals in {' and '.join(places)}. Remove them, "
        "so that there is one row and one column for each unit."
    ) from None
