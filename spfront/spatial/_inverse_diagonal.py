"""The exact diagonal of a sparse matrix's inverse, without the rest of it.

Nested dissection cuts the graph by small separators into a tree of dense fronts.
One pass up the tree eliminates each front; one pass down recovers the inverse on
the fronts alone (selected inversion). For a map of N units this takes about
N^1.5 operations, where solving for every column takes N².
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._typing import Array

_LEAF = 128


@dataclass
class _Front:
    """The nodes eliminated together, and the later nodes that they touch."""

    own: Array
    children: list["_Front"] = field(default_factory=list)
    border: Array = field(init=False)
    inverse: Array = field(init=False)
    rightward: Array = field(init=False)
    downward: Array = field(init=False)
    update: Array | None = None

    @property
    def nodes(self) -> Array:
        return np.concatenate([self.own, self.border])


def inverse_diagonal(matrix: sparse.sparray) -> Array:
    """diag(A⁻¹) for an A, such as I − ρW, that needs no pivoting between blocks."""
    by_row, by_column = sparse.csr_array(matrix), sparse.csr_array(matrix.T)
    graph = sparse.csr_array(abs(by_row) + abs(by_column))
    fronts = _dissect(graph)
    n = graph.shape[0]
    is_done, position = np.zeros(n, dtype=bool), np.zeros(n, dtype=int)

    for front in reversed(fronts):
        touched = [graph[front.own].indices, *(c.border for c in front.children)]
        candidates = np.unique(np.concatenate(touched))
        is_done[front.own] = True
        front.border = candidates[~is_done[candidates]]
        _eliminate(front, by_row, by_column, position)

    diagonal = np.empty(n)
    pending = [(fronts[0], np.empty((0, 0)))]
    while pending:
        front, on_border = pending.pop()
        below = -on_border @ front.downward
        corner = front.inverse - front.rightward @ below
        diagonal[front.own] = corner.diagonal()
        if front.children:
            whole = np.block(
                [[corner, -front.rightward @ on_border], [below, on_border]]
            )
            position[front.nodes] = np.arange(len(whole))
            for child in front.children:
                places = position[child.border]
                pending.append((child, whole[np.ix_(places, places)]))
    return diagonal


def _eliminate(
    front: _Front,
    by_row: sparse.csr_array,
    by_column: sparse.csr_array,
    position: Array,
) -> None:
    nodes, size = front.nodes, len(front.own)
    dense = np.zeros((len(nodes), len(nodes)))
    dense[:size] = by_row[front.own][:, nodes].toarray()
    dense[size:, :size] = by_column[front.own][:, front.border].toarray().T
    position[nodes] = np.arange(len(nodes))
    for child in front.children:
        places = position[child.border]
        dense[np.ix_(places, places)] += child.update
        child.update = None
    front.inverse = np.linalg.inv(dense[:size, :size])
    front.rightward = front.inverse @ dense[:size, size:]
    front.downward = dense[size:, :size] @ front.inverse
    front.update = dense[size:, size:] - dense[size:, :size] @ front.rightward


def _dissect(graph: sparse.csr_array) -> list[_Front]:
    """The tree of fronts, each listed before its children."""
    root = _Front(np.arange(graph.shape[0]))
    fronts, pending = [], [(root, graph)]
    while pending:
        front, subgraph = pending.pop()
        fronts.append(front)
        if len(front.own) <= _LEAF:
            continue
        nodes = front.own
        separator, parts = _split(subgraph)
        front.own = nodes[separator]
        for part in parts:
            front.children.append(_Front(nodes[part]))
            pending.append((front.children[-1], subgraph[part][:, part]))
    return fronts


def _split(graph: sparse.csr_array) -> tuple[Array, list[Array]]:
    """A separator, and the sets of nodes that no link joins once it is removed."""
    everything = np.arange(graph.shape[0])
    count, component = csgraph.connected_components(graph, directed=False)
    if count > 1:
        # Halve the list of components, so that tiny ones end up sharing a leaf.
        halfway = np.searchsorted(np.bincount(component).cumsum(), len(everything) / 2)
        is_first = component <= min(halfway, count - 2)
        return everything[:0], [everything[is_first], everything[~is_first]]

    remote = csgraph.breadth_first_order(graph, 0, return_predecessors=False)[-1]
    level = csgraph.dijkstra(graph, indices=remote, unweighted=True).astype(int)
    # Of one level of a breadth-first search, only the nodes that lead on separate.
    leads_on = np.maximum.reduceat(level[graph.indices], graph.indptr[:-1]) > level
    cut = np.bincount(level, weights=leads_on)
    after = len(everything) - np.bincount(level).cumsum()
    smaller_side = np.minimum(after, len(everything) - after - cut)
    if not smaller_side.any():
        return everything, []
    best = np.argmax(smaller_side / np.maximum(cut, 1))
    is_cut, is_after = (level == best) & leads_on, level > best
    return everything[is_cut], [everything[~is_cut & ~is_after], everything[is_after]]
