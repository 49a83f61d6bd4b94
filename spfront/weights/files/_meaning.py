"""Whether a file's numbers are weights or distances, and how to turn them
into weights."""

import numpy as np
import pandas as pd
from scipy import sparse

from ..._exceptions import InputError, WeightsWarning, warn
from ..._text import counted, quoted

_TRIAL_UNITS = 60


def as_weights_matrix(
    links: sparse.coo_array, ids: pd.Index, values: str | None, suggests_distances: bool
) -> sparse.csr_array:
    """The weights without a diagonal. ``links`` still has its stored zeros, which may
    be distances.
    """
    is_own = links.row == links.col
    if count := int(np.count_nonzero(links.data[is_own])):
        warn(
            WeightsWarning(
                f"The diagonal was set to zero for {counted(count, 'unit')}, since a "
                "unit cannot be its own neighbour.",
                code="diagonal_removed",
            )
        )
    numbers, pairs = links.data[~is_own], (links.row[~is_own], links.col[~is_own])
    if values is None:
        matrix = sparse.csr_array((numbers, pairs), shape=links.shape)
        values = _guessed(matrix, suggests_distances)
    if values == "links":
        numbers = np.ones(len(numbers)) if suggests_distances else 1.0 * (numbers != 0)
    elif values == "distances":
        if (zeros := np.flatnonzero(numbers == 0)).size:
            one, other = (quoted(ids[k[zeros[0]]]) for k in pairs)
            raise InputError(
                f"The distance from {one} to {other} is zero, so its inverse is "
                "infinite. "
                'Correct it, or pass values="links".'
            )
        numbers = 1 / numbers
    return sparse.csr_array((numbers, pairs), shape=links.shape)


def _guessed(matrix: sparse.csr_array, suggests_distances: bool) -> str:
    sums = matrix.sum(axis=1)
    if (
        not matrix.nnz
        or not np.ptp(matrix.data)
        or np.allclose(sums[sums > 0], 1, atol=5e-3)
    ):
        return "weights"
    n_tests = _triangle_tests_passed(matrix)
    if n_tests is None or not (suggests_distances or n_tests >= 10):
        return "weights"
    cure = 'Pass values="distances" for their inverses, or else "links" or "weights".'
    is_list = suggests_distances and matrix.nnz < matrix.shape[0] * (
        matrix.shape[0] - 1
    )
    done = (
        "so they were ignored, and each listed pair got the same weight"
        if is_list
        else "but were used as weights, so the furthest units count the most"
    )
    warn(
        WeightsWarning(
            f"The file's numbers look like distances, {done}. {cure}",
            code="guessed_distances",
        )
    )
    return "links" if is_list else "weights"


def _triangle_tests_passed(matrix: sparse.csr_array) -> int | None:
    """The number of sampled triangles that test the triangle inequality and pass.

    A triangle with the sides a ≤ b ≤ c is a test if c > 2.5a, and fails if c > 1.2(a +
    b). The result is ``None`` if any fails, or if the numbers are not symmetric.
    """
    both = matrix.multiply(matrix.T != 0)
    if abs(both - both.T).max() > 1e-4 * abs(matrix).max():
        return None
    matrix, count = matrix.maximum(matrix.T), 0
    for unit in np.unique(
        np.linspace(0, matrix.shape[0] - 1, _TRIAL_UNITS).astype(int)
    ):
        span = slice(matrix.indptr[unit], matrix.indptr[unit + 1])
        others, legs = (
            matrix.indices[span][:_TRIAL_UNITS],
            matrix.data[span][:_TRIAL_UNITS],
        )
        thirds = matrix[others][:, others].toarray()
        sides = np.sort([*np.broadcast_arrays(legs[:, None], legs, thirds)], axis=0)[
            :, thirds > 0
        ]
        # Road distances and rounding can violate the inequality slightly.
        count += int((sides[2] > 2.5 * sides[0]).sum()) // 2
        if (sides[2] > 1.2 * (sides[0] + sides[1])).any():
            return None
    return count
