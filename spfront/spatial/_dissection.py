"""Nested dissection: cut a graph by small separators into a tree of dense fronts."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._typing import Array


@dataclass(eq=False)
class Front:
    """The nodes eliminated together, and the later nodes that they touch."""

    own: Array
    children: list["Front"] = field(default_factory=list)
    border: Array = field(init=False)

    @property
    def nodes(self) -> Array:
        return np.concatenate([self.own, self.border])


def dissected(graph: sparse.csr_array, leaf: int) -> list[Front]:
    """The fronts of a symmetric graph, each listed after its children."""
    root = Front(np.arange(graph.shape[0]))
    fronts, pending = [], [(root, graph)]
    while pending:
        front, subgraph = pending.pop()
        fronts.append(front)
        if len(front.own) <= leaf:
            continue
        nodes = front.own
        separator, parts = _split(subgraph)
        front.own = nodes[separator]
        for part in parts:
            front.children.append(Front(nodes[part]))
            is_leaf = len(part) <= leaf
            inside = subgraph if is_leaf else subgraph[part][:, part]
            pending.append((front.children[-1], inside))

    is_done = np.zeros(graph.shape[0], dtype=bool)
    for front in reversed(fronts):
        touched = [graph[front.own].indices, *(c.border for c in front.children)]
        candidates = np.unique(np.concatenate(touched))
        is_done[front.own] = True
        front.border = candidates[~is_done[candidates]]
    return fronts[::-1]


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
    # Of one level of a breadth-first search, only the nodes with a link to the next
    # level are needed to separate the graph.
    leads_on = np.maximum.reduceat(level[graph.indices], graph.indptr[:-1]) > level
    cut = np.bincount(level, weights=leads_on)
    after = len(everything) - np.bincount(level).cumsum()
    smaller_side = np.minimum(after, len(everything) - after - cut)
    if not smaller_side.any():
        return everything, []
    best = np.argmax(smaller_side / np.maximum(cut, 1))
    is_cut, is_after = (level == best) & leads_on, level > best
    return everything[is_cut], [everything[~is_cut & ~is_after], everything[is_after]]
