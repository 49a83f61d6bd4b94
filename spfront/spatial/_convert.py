"""Turn the user's weights into ``Weights``, refusing those that cannot be used."""

from collections.abc import Mapping, Sequence
from itertools import islice
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from libpysal.graph import Graph
from libpysal.weights import WSP, W
from scipy import sparse

from .._exceptions import FrontierWarning, InputError, WeightsWarning
from .._text import counted, listing, quoted
from .._typing import Array
from ._libpysal import UnlabelledW
from ._weights import Weights

_KINDS = (
    "a libpysal W or Graph, a SciPy sparse matrix, a square array or a square "
    "DataFrame labelled by unit"
)
# SciPy holds at least the row, the column and the value of each link at one time.
_CONVERSION_BYTES = 24
_CELLS_AT_ONCE = 20_000_000


def as_weights(w: Any, name: str = "w") -> Weights:
    """A checked private copy of ``w``. A matrix without labels has ids 0..N−1."""
    matrix, ids = square_matrix(w, name)
    check_entries(matrix, ids, name)
    return Weights(matrix, ids)


def square_matrix(w: Any, name: str = "w") -> tuple[sparse.csr_array, pd.Index]:
    """A sparse copy of ``w`` with its ids. Its entries are not checked."""
    matrix, ids = _matrix_and_ids(w, name)
    if isinstance(matrix, np.ndarray):
        _reserve_for_conversion(matrix)
    matrix = sparse.csr_array(matrix, dtype=float, copy=True)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"{name} must be square, but it has {counted(matrix.shape[0], 'row')} and "
            f"{counted(matrix.shape[1], 'column')}. Give one row and one column for "
            "each unit."
        )
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if ids is None:
        ids = pd.RangeIndex(matrix.shape[0])
    _check_ids(ids, name)
    return matrix, ids


def _reserve_for_conversion(matrix: Array) -> None:
    """Raise MemoryError now if the conversion is sure to run out of memory.

    Linux may grant each of its arrays singly, and then kill the process that fills
    them. Their total is asked for in one piece, which costs nothing until it is used.
    """
    links, step = 0, max(_CELLS_AT_ONCE // max(matrix.shape[1], 1), 1)
    for start in range(0, len(matrix), step):
        links += int(np.count_nonzero(matrix[start : start + step]))
        np.empty(links * _CONVERSION_BYTES, dtype=np.uint8)


def is_by_period(w: Any) -> bool:
    """Whether ``w`` holds one W for each period, rather than the rows of one W."""
    if isinstance(w, Mapping):
        return True
    if not isinstance(w, list | tuple) or not w:
        return False
    return isinstance(w[0], Graph | W | WSP) or np.ndim(w[0]) == 2


def warnings_about(
    given: Sequence[Weights], used: Sequence[Weights], name: str, lag_constant: bool
) -> list[FrontierWarning]:
    """Warnings for weights that can be used but may not be what the user meant.

    ``used`` are the ``given`` weights cut down to the units present.
    """
    warnings: list[FrontierWarning] = []
    islands = dict.fromkeys(i for one in used for i in one.ids[one.row_sums == 0])
    if islands:
        when = " in some periods" if len(used) > 1 else ""
        shifts_frontier = not lag_constant and name in ("w", "w_slx")
        shift = (
            ", which shifts their frontier against the others'. Link them, for example "
            "to their nearest neighbour, or pass lag_constant=True"
            if shifts_frontier
            else ""
        )
        warnings.append(
            WeightsWarning(
                f"{name} has {counted(len(islands), 'island')} (units without "
                f"neighbours){when}: {listing(islands, 10)}. They stay in the fit "
                f"with a spatial lag of zero{shift}.",
                code="islands",
                subject=islands,
                cures=[{"lag_constant": True}] if shifts_frontier else [],
            )
        )
    of_scale = (_scale_warning(one, name) for one in given)
    return warnings + list(islice(filter(None, of_scale), 1))


def sums_by_column(matrix: sparse.csr_array) -> bool:
    """Whether its columns sum to one, and its rows do not."""

    def are_ones(sums: Array) -> bool:
        return bool(np.abs(sums[sums > 0] - 1).max(initial=0) <= 5e-3)

    return are_ones(matrix.sum(axis=0)) and not are_ones(matrix.sum(axis=1))


def _scale_warning(weights: Weights, name: str) -> WeightsWarning | None:
    sums, spectrum = weights.row_sums[weights.row_sums > 0], weights.spectrum
    if np.abs(sums - 1).max() <= 1e-3:
        return None
    span = f"its rows sum to between {sums.min():.4g} and {sums.max():.4g}"
    if sums_by_column(weights.matrix):
        return WeightsWarning(
            f"The columns of {name} sum to one, but {span}. It is used as given. It "
            "may be transposed, or come from W / W.sum(axis=1), which scales the "
            "columns. To row-standardise, use spfront.weights.normalize on the "
            "original matrix.",
            code="column_standardised",
            subject=[name],
        )
    if abs(spectrum.radius - 1) <= 1e-3:
        return None
    return WeightsWarning(
        f"{name} is not normalised: {span} and its largest eigenvalue is "
        f"{spectrum.radius:.4g}. It is used as given, so a spatial parameter must stay "
        f"below {spectrum.upper_bound:.4g}, not 1. To row-standardise, pass "
        "spfront.weights.normalize(w).",
        code="not_normalised",
        subject=[name],
    )


def _matrix_and_ids(w: Any, name: str) -> tuple[Any, pd.Index | None]:
    if isinstance(w, Graph):
        ids, links = w.unique_ids, w.adjacency
        rows, columns = (
            ids.get_indexer(links.index.get_level_values(level)) for level in (0, 1)
        )
        entries = (links.to_numpy(dtype=float), (rows, columns))
        return sparse.coo_array(entries, shape=(len(ids), len(ids))), ids
    if isinstance(w, W | WSP):
        order = w.id_order
        if isinstance(w, UnlabelledW) and order == list(range(w.n)):
            order = None
        return w.sparse, None if order is None else pd.Index(order, tupleize_cols=False)
    if isinstance(w, str | PathLike):
        raise InputError(
            f"{name} is the name of a file, {quoted(str(w))}. Read it with "
            "spfront.weights.read(path, ids=data[unit])."
        )
    if hasattr(w, "columns") and hasattr(w, "to_pandas"):
        # polars has no index: the ids are a first column of their own, or absent.
        w = w.to_pandas()
        w = w.set_index(w.columns[0]) if w.shape[1] == len(w) + 1 else w.to_numpy()
    if isinstance(w, pd.DataFrame):
        return _as_numbers(w.iloc[:, _columns_in_row_order(w, name)], name), w.index
    if sparse.issparse(w):
        return w, None
    return _as_numbers(w, name), None


def _as_numbers(w: Any, name: str) -> Array:
    try:
        if isinstance(w, pd.DataFrame):
            values = w.to_numpy(dtype=float, na_value=np.nan)
        else:
            values = np.ma.filled(np.ma.asarray(w, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be {_KINDS}, holding numbers only. This {type(w).__name__} "
            f"could not be read as one: {error}"
        ) from None
    if values.ndim != 2:
        raise InputError(
            f"{name} must be {_KINDS}, not an array of shape {values.shape}."
        )
    return np.asarray(values)


def _columns_in_row_order(w: pd.DataFrame, name: str) -> Array:
    _check_ids(w.index, name)
    _check_ids(w.columns, name)
    # Compare them as text: in a matrix that was read from a file, the column ids are
    # text and the row ids may be numbers.
    rows, columns = w.index.astype(str), w.columns.astype(str)
    if set(rows) != set(columns):
        raise InputError(
            f"{name} must be square, with the same ids on its rows and columns. Only "
            f"on the rows: {listing(w.index[~rows.isin(columns)]) or 'none'}. Only on "
            f"the columns: {listing(w.columns[~columns.isin(rows)]) or 'none'}. If the "
            "ids are in a column, use w.set_index(that_column) or "
            "spfront.weights.read(w)."
        )
    return columns.get_indexer(rows)


def _check_ids(ids: pd.Index, name: str) -> None:
    if ids.has_duplicates:
        raise InputError(
            f"{name} has repeated ids: {listing(ids[ids.duplicated()].unique())}. "
            "Build it from one row for each unit, not from the long panel."
        )


def check_entries(matrix: sparse.csr_array, ids: pd.Index, name: str = "w") -> None:
    if not matrix.nnz:
        raise InputError(
            f"{name} has no links: every unit is an island. Build it with a wider "
            "distance band, or from nearest neighbours."
        )
    links = matrix.tocoo()
    faults = [
        (
            ~np.isfinite(links.data),
            "missing or infinite entries",
            "Use zero for units that are not neighbours: w.fillna(0) fills a "
            "spreadsheet's blank cells, as spfront.weights.read does. Inverse "
            "distances are infinite for units at one place, and an island's row gives "
            "0/0 when divided by its sum.",
        ),
        (
            links.row == links.col,
            "a non-zero diagonal",
            "A unit cannot be its own neighbour: set the diagonal to zero "
            "(libpysal.weights.fill_diagonal(w, 0) or numpy.fill_diagonal) before "
            "normalising.",
        ),
        (links.data < 0, "negative entries", "Weights must be zero or positive."),
    ]
    for is_faulty, fault, cure in faults:
        if is_faulty.any():
            where = listing(
                np.flatnonzero(is_faulty),
                show=lambda k: (
                    f"({quoted(ids[links.row[k]])}, {quoted(ids[links.col[k]])})"
                ),
            )
            raise InputError(f"{name} has {fault}, at {where}. {cure}")
