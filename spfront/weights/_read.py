"""Weights from a file."""

from typing import Any

import numpy as np
import pandas as pd
from libpysal.weights import W
from scipy import sparse

from .._exceptions import InputError, WeightsWarning, warn
from .._options import flag, one_of
from ..data.files._cells import Format
from ..data.files._numbers import stated_decimal
from ..spatial._convert import check_entries
from ._algebra import warn_of_column_sums
from ._finish import build_w, scaling
from .files._formats import links_in
from .files._links import own_ids, places_of
from .files._meaning import as_weights_matrix
from .files._positions import GivenIds


def read(
    path: Any,
    ids: Any = None,
    normalize: str | None = "row",
    *,
    values: str | None = None,
    symmetric: bool | None = None,
    variable: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
) -> W:
    """Read the weights that GeoDa, ArcGIS, Stata, MATLAB, R or a spreadsheet saved.

    Parameters
    ----------
    path : path, file object or DataFrame
        GAL, GWT, KWT, SWM, Matrix Market, MATLAB, or Stata's text export. Or a table
        that ``read_panel`` could open: a square matrix, with or without ids, whose
        blank cells are zeros; or a list of links, with the columns focal, neighbor and,
        optionally, weight. A diagonal is removed, with a warning. Any of them may be
        compressed or in an archive.
    ids : list-like, optional
        The data's ids, such as its column of units, in which they may be repeated. They
        match the file's as in ``read_panel``, and give the result their spelling and
        order. A file without ids takes them by position: a column from ``read_panel``
        or ``read_wide`` in the order of the file that it was read from, and anything
        else in order of first appearance. If that order is in doubt, a warning shows
        a few units' neighbours. A list with each id once states the order.
    normalize : {"row", "eigenvalue", "symmetric", None}, default "row"
    values : {"weights", "distances", "links"}, optional
        Use the file's numbers as they are, take their inverses, or give each link the
        weight 1. By default they are weights, with a warning if they look like
        distances; those of a GWT file then count as links, as they do in GeoDa.
    symmetric : bool, optional
        Whether a link that is listed in one direction stands for both. By default it
        does not, with a warning if no link at all is listed in both directions.
    variable : str, optional
        The matrix to take from a MATLAB file that holds several.
    sheet, encoding, sep, decimal : optional
        As in ``read_panel``.

    Returns
    -------
    libpysal.weights.W

    Examples
    --------
    >>> import io, libpysal, spfront
    >>> spfront.weights.read(libpysal.examples.get_path("columbus.gal"))[1]
    {2: 0.5, 3: 0.5}
    >>> sheet = io.StringIO("id;01;02;03\\n01;;1;3\\n02;1;;\\n03;3;;\\n")
    >>> spfront.weights.read(sheet, ids=[3, 2, 1])[1]
    {3: 0.75, 2: 0.25}
    """
    normalize = scaling(normalize)
    values = one_of("values", values, ["weights", "distances", "links", None])
    form = Format(encoding, sep, sheet, decimal=stated_decimal(decimal))
    try:
        links = links_in(path, form, variable)
    except MemoryError:
        raise InputError(
            "There is not enough memory to read these weights. Save only their links, "
            "as GWT or as a table of focal, neighbor and weight, and leave out the "
            "weakest; or use a machine with more memory."
        ) from None
    if ids is None:
        labels, matrix = own_ids(links), links.matrix
    else:
        given = GivenIds.of(ids)
        labels, matrix = given.distinct, _among(links.matrix, places_of(links, given))
    names = pd.RangeIndex(matrix.shape[0]) if labels is None else labels
    weights = as_weights_matrix(matrix, names, values, links.suggests_distances)
    weights.eliminate_zeros()
    check_entries(weights, names)
    is_one_way = not weights.multiply(weights.T).nnz
    if symmetric is None and is_one_way:
        warn(
            WeightsWarning(
                "No link from i to j has a matching link from j to i. If each pair is "
                "listed once, or only one triangle of the matrix is filled in, pass "
                "symmetric=True.",
                code="one_way_links",
                cures=[{"symmetric": True}],
            )
        )
    elif symmetric is not None and flag("symmetric", symmetric):
        weights = weights + weights.T - weights.T.multiply(weights != 0)
    warn_of_column_sums(weights, normalize)
    return build_w(weights, labels, normalize)


def _among(matrix: sparse.coo_array, places: Any) -> sparse.coo_array:
    new = np.full(matrix.shape[0], -1)
    new[places[places >= 0]] = np.flatnonzero(places >= 0)
    rows, columns = new[matrix.row], new[matrix.col]
    kept = (rows >= 0) & (columns >= 0)
    entries = matrix.data[kept], (rows[kept], columns[kept])
    return sparse.coo_array(entries, shape=(len(places), len(places)))
