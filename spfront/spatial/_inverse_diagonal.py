"""The exact diagonal of a sparse matrix's inverse, without the rest of it.

One pass up a tree of fronts eliminates each; one pass down recovers the inverse on the
fronts alone (selected inversion). For a map of N units this takes about N^1.5
operations, where solving for every column takes N².
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Array
from ._dissection import Front, dissected

_LEAF = 128


class _Eliminated(NamedTuple):
    """A⁻¹, A⁻¹B and CA⁻¹ for a front [[A, B], [C, D]], where A is its own block."""

    inverse: Array
    rightward: Array
    downward: Array


def inverse_diagonal(matrix: sparse.sparray) -> Array:
    """The diagonal of the inverse of a matrix, such as I − ρW, that needs no pivoting
    between blocks.

    If Z is the inverse on the border of a front [[A, B], [C, D]], the inverse on the
    front's own nodes is A⁻¹ + A⁻¹BZCA⁻¹.
    """
    by_row, by_column = sparse.csr_array(matrix), sparse.csr_array(matrix.T)
    fronts = dissected(sparse.csr_array(abs(by_row) + abs(by_column)), _LEAF)
    position = np.zeros(matrix.shape[0], dtype=int)
    updates: dict[Front, Array] = {}
    eliminated = {
        front: _eliminate(front, by_row, by_column, position, updates)
        for front in fronts
    }

    diagonal = np.empty(len(position))
    pending = [(fronts[-1], np.empty((0, 0)))]
    while pending:
        front, on_border = pending.pop()
        inverse, rightward, downward = eliminated[front]
        below = -on_border @ downward
        corner = inverse - rightward @ below
        diagonal[front.own] = corner.diagonal()
        if front.children:
            whole = np.block([[corner, -rightward @ on_border], [below, on_border]])
            position[front.nodes] = np.arange(len(whole))
            for child in front.children:
                places = position[child.border]
                pending.append((child, whole[np.ix_(places, places)]))
    return diagonal


def _eliminate(
    front: Front,
    by_row: sparse.csr_array,
    by_column: sparse.csr_array,
    position: Array,
    updates: dict[Front, Array],
) -> _Eliminated:
    """Eliminate a front's own nodes, and keep the Schur complement D − CA⁻¹B in
    ``updates`` for its parent.
    """
    nodes, size = front.nodes, len(front.own)
    dense = np.zeros((len(nodes), len(nodes)))
    dense[:size] = by_row[front.own][:, nodes].toarray()
    dense[size:, :size] = by_column[front.own][:, front.border].toarray().T
    position[nodes] = np.arange(len(nodes))
    for child in front.children:
        places = position[child.border]
        dense[np.ix_(places, places)] += updates.pop(child)
    inverse = np.linalg.inv(dense[:size, :size])
    rightward = inverse @ dense[:size, size:]
    updates[front] = dense[size:, size:] - dense[size:, :size] @ rightward
    return _Eliminated(inverse, rightward, dense[size:, :size] @ inverse)
