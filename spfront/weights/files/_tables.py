"""A matrix or a list of links in a table, with or without a header and ids."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._exceptions import InputError, WeightsWarning, warn
from ..._text import counted, listing, quoted
from ..._typing import Array
from ...data.files._cells import is_blank, trimmed
from ...data.files._ids import id_key
from ...data.files._spellings import is_text
from ._blocks import MOST_ID_COLUMNS, Block, Lines, Table, is_zero, streamed
from ._links import Links, counts_rows
from ._totals import refuse_totals, refuse_totals_with_empty_corner

# The likeliest first.
_FOCAL = ["focal", "from", "origin", "source", "i", "id1", "id", "unit"]
_NEIGHBOUR = ["neighbor", "neighbour", "to", "destination", "dest", "target", "j"]
_NEIGHBOUR += ["id2", "nid"]
_WEIGHT = ["weight", "weights", "w", "wij", "w_ij", "value"]
_NO_WEIGHT = ["year", "time", "period", "date", "id", "index"]
_NO_TABLE = "The file holds neither a matrix nor a list of links. Check it, and sep=."
# What pandas calls a column of row numbers.
_ROW_NUMBERS = ("", "Unnamed: 0", "index")
_ROWS_AT_ONCE = 200


def from_frame(frame: pd.DataFrame, decimal: str | None) -> Links:
    is_square = frame.shape[0] == frame.shape[1]
    is_numbered = frame.index.dtype.kind == "i" and frame.index.names == [None]
    is_default = is_numbered and frame.index.equals(pd.RangeIndex(len(frame)))
    is_labelled = is_square and set(map(id_key, frame.index)) == set(
        map(id_key, frame.columns)
    )
    has_names = not frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    # Beside a square of numbers, even an index of integers holds the ids.
    is_bare = is_square and _are_placeholders(list(frame.columns))
    if (is_labelled and has_names) or not is_numbered or (is_bare and not is_default):
        frame = frame.reset_index(allow_duplicates=True)
        header = list(frame.columns)
    else:
        header = list(frame.columns) if has_names else [f"v{k}" for k in frame.columns]

    def rows() -> Lines:
        yield 0, header
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            cells = frame.iloc[start : start + _ROWS_AT_ONCE].to_numpy(dtype=object)
            yield from enumerate(cells.tolist(), start + 1)

    return from_table(Table(rows, "row", None, decimal, True))


def from_table(table: Table) -> Links:
    if (block := streamed(table)) is None:
        cells, lines = _block(table)
        block = Block.of(table, cells, lines)
        if _is_list(cells):
            return _list_of_links(table, cells, lines)
    try:
        links = _matrix(table, block)
    except InputError:
        refuse_totals(block, table.place, bool(table.has_header))
        raise
    if links.matrix.diagonal().any():
        refuse_totals(block, table.place, bool(table.has_header))
    return links


def _block(table: Table) -> tuple[Array, list[int]]:
    """Without a title, or empty rows and columns around a labelled table."""
    rows = {k: [trimmed(cell) for cell in row] for k, row in table.rows() if row}
    lines = list(rows)
    width = max(map(len, rows.values()), default=0)
    if len(lines) < 2 or width < 2:
        raise InputError(_NO_TABLE)
    if len(rows[lines[0]]) == width - 1 == len(lines) - 1:
        # R writes no name over the column of ids.
        rows[lines[0]] = ["", *rows[lines[0]]]
    cells = np.array(
        [[*row, *[""] * (width - len(row))] for row in rows.values()], dtype=object
    )
    if (whole := _as_matrix(cells, lines)) is not None:
        return whole
    is_filled = _filled(cells)
    counts, first = is_filled.sum(axis=1), 0
    for k in np.flatnonzero(counts)[:20]:
        if counts[k] > 1 or not is_text(cells[k, is_filled[k].argmax()]):
            break
        first = k + 1
    rows_kept = [k for k in np.flatnonzero(counts) if k >= first]
    if len(rows_kept) < 2:
        raise InputError(_NO_TABLE)
    # A separator may end each line.
    if not is_filled[:, -1].any() and (whole := _as_matrix(cells[:, :-1], lines)):
        return whole
    cells = cells[rows_kept][:, is_filled[rows_kept].any(axis=0)]
    lines = [lines[k] for k in rows_kept]
    return _as_matrix(cells, lines) or (cells, lines)


def _filled(cells: Array) -> Array:
    return np.where(pd.isna(cells), "", cells) != ""


def _as_matrix(cells: Array, lines: list[int]) -> tuple[Array, list[int]] | None:
    """The cells, if they have a matrix's empty diagonal under and beside whole rows of
    ids. An island's empty row or column is kept, or put back."""
    n_rows, width = cells.shape
    for above, beside in ((0, 0), (1, 1), (0, 1), (1, 0), (1, 2)):
        body = cells[above:, beside:]
        size = max(body.shape)
        is_short = body.shape[0] != body.shape[1]
        if above and not _are_ids(cells[0, beside:]):
            continue
        if beside and not _are_ids(cells[above:, beside - 1]):
            continue
        has_title = any(map(is_text, body[_filled(body)][:1]))
        if not (is_short or has_title) and all(map(is_zero, body.diagonal())):
            return cells, lines
        can_grow = above + beside == 1 and size == (width if above else n_rows)
        if is_short and can_grow and not (has_title or _filled(body.diagonal()).any()):
            grown = np.full((size + above, size + beside), "", dtype=object)
            grown[:n_rows, :width] = cells
            return grown, lines + [lines[-1]] * (len(grown) - n_rows)
    return None


def _named(header: Array, names: list[str]) -> int | None:
    cells = [str(cell).lower() for cell in header]
    return next((cells.index(name) for name in names if name in cells), None)


def _is_list(cells: Array) -> bool:
    n_rows, width = cells.shape
    has = [
        _named(cells[0], names) is not None for names in (_FOCAL, _NEIGHBOUR, _WEIGHT)
    ]
    # States called ID and TO may head a matrix.
    if has[0] and has[1] and (abs(n_rows - width) > 3 or (has[2] and width < 9)):
        return True
    if width > 4 or (width == 4 and not is_blank(cells[0, 0])):
        return False
    if n_rows > width + 1:
        return True
    # So small a table is a matrix if it has the empty diagonal of one.
    size = min(n_rows, width)
    diagonal = cells[-size:, -size:].diagonal()[n_rows == width :]
    return not all(map(is_zero, diagonal))


def _list_of_links(table: Table, cells: Array, lines: list[int]) -> Links:
    top, width = cells[0], cells.shape[1]
    ends = [
        k for names in (_FOCAL, _NEIGHBOUR) if (k := _named(top, names)) is not None
    ]
    if len(ends) < 2:
        start = int(width > 2 and is_blank(top[0]))
        ends = [start, start + 1]
    rest = [k for k in range(width) if k not in ends and not is_blank(top[k])]
    if not rest and width == 3 and ends == [0, 1]:
        rest = [2]
    weight = _named(top, _WEIGHT) if len(rest) > 1 else next(iter(rest), None)
    if weight is None and rest:
        raise InputError(
            f"Any of {listing(top[rest])} could hold the weights. Call one 'weight'."
        )
    has_header = table.has_header or _heads_list(cells[:, ends], top, weight)
    body, lines = cells[int(has_header) :], lines[int(has_header) :]
    values = (
        np.ones(len(body))
        if weight is None
        else table.numbers(body[:, [weight]], lines)[:, 0]
    )
    if has_header and weight is not None and _named(top, _WEIGHT) != weight:
        is_counter = len(values) > 3 and (np.diff(values) == 1).all()
        if is_counter or _named(top[[weight]], _NO_WEIGHT) is not None:
            raise InputError(
                f"The column {quoted(top[weight])} does not look like weights. Remove "
                "it, or call it 'weight'."
            )
    focal, neighbours = body[:, ends].T
    is_distance = (
        has_header
        and weight is not None
        and bool(re.search(r"(?i)(?<!inv)(?<!inv_)dist|^km$", str(top[weight])))
    )
    return Links.of_pairs(focal, neighbours, values)._replace(
        suggests_distances=is_distance
    )


def _heads_list(pairs: Array, top: Array, weight: int | None) -> bool:
    if weight is not None:
        return is_text(top[weight])
    # A real id usually appears in other rows too.
    return all(map(is_text, pairs[0])) and not set(pairs[0]) & set(pairs[1:].ravel())


def _matrix(table: Table, block: Block) -> Links:
    above = int(table.has_header or _heads_matrix(block))
    size, width = len(block.left) - above, len(block.top)
    if not size <= width <= size + MOST_ID_COLUMNS:
        raise InputError(
            f"The table has {counted(size, 'row')} of numbers and "
            f"{counted(width, 'column')}, so it is neither a square matrix nor a list "
            "of links with the columns focal, neighbor and weight. If its last units "
            "are islands, write their zeros."
        )
    sides = width - size
    values = block.numbers(above, sides)
    refuse_totals_with_empty_corner(block, values, table.place)
    header = list(block.top[sides:]) if above else []
    if not sides:
        is_bare = not header or (_are_placeholders(header) and is_text(header[0]))
        return Links(sparse.coo_array(values), None if is_bare else header)
    columns = [list(column) for column in block.left[above:, :sides].T]
    # A frame's row numbers may have been saved before the ids.
    has_numbers = sides > 1 and above and block.top[0] in _ROW_NUMBERS
    labels = columns[1 if has_numbers else 0]
    for column in columns if header else ():
        if (order := _order_of(header, column)) is not None:
            values = _in_rows_order(values, order, header)
            is_counter = column is columns[0] and counts_rows(column)
            if not (has_numbers and is_counter and _are_ids(labels)):
                labels = column
            break
    else:
        if any(map(is_blank, labels)):
            raise InputError(
                "An id is missing in the matrix's first column. Fill it in."
            )
        if header and not _are_placeholders(header):
            _check_header(header, labels, values)
    others = [one for one in columns if one is not labels and _are_ids(one)]
    return Links(sparse.coo_array(values), labels, other_labels=others)


def _in_rows_order(values: Any, order: Array, header: list[Any]) -> Any:
    """0, 1, 2, ... over the columns are ids or positions; the diagonal shows which."""
    ordered = values[:, order]
    is_by_position = _are_placeholders(header) and not values.diagonal().any()
    return values if is_by_position and ordered.diagonal().any() else ordered


def _are_ids(cells: Any) -> bool:
    return not any(map(is_blank, cells)) and len(set(cells)) == len(cells)


def _heads_matrix(block: Block) -> bool:
    top, side = block.top, block.left[:, 0]
    if len(side) == len(top) + 1 or is_text(top[-1]):
        return True
    if len(side) > len(top):
        return False
    ids = [id_key(cell) for cell in top[len(top) - len(side) + 1 :]]
    are_ids = len(set(ids)) == len(ids) and all(k.isdigit() for k in ids)
    if len(side) < len(top):
        return are_ids and (is_blank(top[0]) or not _starts_with_diagonal(block))
    is_corner = is_blank(top[0]) or is_text(top[0]) or _are_placeholders(list(top[1:]))
    return are_ids and is_corner


def _starts_with_diagonal(block: Block) -> bool:
    """Whether the diagonal is empty if the first row is a unit's."""
    start = len(block.top) - len(block.left)
    if start >= MOST_ID_COLUMNS:
        return is_zero(block.top[start])
    return (
        is_zero(block.top[start]) and not block.numbers(1, start + 1).diagonal().any()
    )


def _order_of(header: list[Any], labels: list[Any]) -> Array | None:
    """Each row's column. R puts a letter before a number, and dots for spaces."""

    def loose(label: Any) -> str:
        return re.sub(r"[\W_]", "", id_key(label))

    def number(label: Any) -> str:
        return id_key(re.sub(r"^\D*(?=\d+$)", "", str(label)))

    for key in (str, id_key, loose, number):
        if key is number and _are_placeholders(header):
            # m1, m2, ... follow the rows, whatever the ids beside them are.
            continue
        names, wanted = (pd.Index([key(k) for k in one]) for one in (header, labels))
        if names.is_unique and wanted.is_unique and set(names) == set(wanted):
            return names.get_indexer(wanted)
    return None


def _are_placeholders(header: list[Any]) -> bool:
    """As in V1, V2, V3 or 0, 1, 2."""
    found = [re.fullmatch(r"(\D*)(\d+)(?:\.0)?", str(cell)) for cell in header]
    parts = [(m[1], int(m[2]) - k) for k, m in enumerate(found) if m]
    return len(parts) == len(header) and len(set(parts)) == 1 and parts[0][1] in (0, 1)


def _check_header(header: list[Any], labels: list[Any], values: Any) -> None:
    """Names over the columns may stand for codes beside the rows."""
    above, beside = ([id_key(k) for k in one] for one in (header, labels))
    shared = set(above) & set(beside)
    is_in_order = all(a == b for a, b in zip(above, beside, strict=True) if a in shared)
    fault = (
        "The ids of the columns differ from the ids of the rows. Only above: "
        f"{listing(k for k in header if id_key(k) not in shared) or 'none'}. Only "
        f"beside: {listing(k for k in labels if id_key(k) not in shared) or 'none'}."
    )
    if not is_in_order or values.diagonal().any():
        raise InputError(f"{fault} Correct them.")
    warn(
        WeightsWarning(
            f"{fault} The columns were assumed to be in the same order as the rows.",
            code="guessed_column_order",
        )
    )
