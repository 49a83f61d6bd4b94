"""Refuse a panel that the full likelihood could not hold, before anything is built."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ...._exceptions import InputError
from ....data._layout import Layout
from ....spatial._dissection import dissected
from ....spatial._gram import count_pairs
from ....spatial._weights import PanelWeights, Weights
from ._ordering import LEAF, Work, least_work

_MOST_BYTES, _MOST_SWEEP_SECONDS = 12e9, 30.0
# Measured, for each entry of a factorisation and for each pair of a ``Gram``.
_ENTRY_BYTES, _PAIR_BYTES = 50, 100
# With no more than this for the rows times the units, even a dense W is within them.
_SURELY_SMALL = 2e7


def refuse_if_too_large(
    layout: Layout, every: Sequence[PanelWeights], has_effects: bool, other_cure: str
) -> None:
    """``every`` has the W of each channel of noise or inefficiency."""
    if not every or layout.n_rows * layout.n_units <= _SURELY_SMALL:
        return
    blocks = [block for one in dict.fromkeys(every) for block in one.blocks]
    # Without effects, periods that share a W share the tables too.
    pairs = sum(
        count_pairs(b.weights) * (b.periods if has_effects else 1) for b in blocks
    )
    size, seconds = _PAIR_BYTES * pairs, 0.0
    if size < _MOST_BYTES:
        work = _work(layout, every, has_effects)
        size, seconds = size + _ENTRY_BYTES * work.entries, work.time / 1e9
    if size > _MOST_BYTES or seconds > _MOST_SWEEP_SECONDS:
        need = f"about {size / 1e9:.0f} GB"
        if size <= _MOST_BYTES:
            need = f"about {seconds:.0f} seconds for each of hundreds of steps"
        pooled = ", a pooled model" if has_effects else ""
        raise InputError(
            f"{layout.n_units:,} units in {layout.n_periods} periods are too many for "
            f"the full likelihood with these weights: it would need {need}. Use "
            f"weights with fewer neighbours{pooled}, or {other_cure}."
        )


def _work(layout: Layout, every: Sequence[PanelWeights], has_effects: bool) -> Work:
    if has_effects:
        distinct = {one for weights in every for one in weights.distinct}
        graph = sum(
            _graph(one, layout.units.get_indexer(one.ids), layout.n_units)
            for one in distinct
        )
        fronts = dissected(sparse.csr_array(graph), LEAF)
        return least_work(fronts, layout.n_periods, len(every) > 1)[0]
    time = entries = 0.0
    for blocks in zip(*(one.blocks for one in dict.fromkeys(every)), strict=True):
        n, work = blocks[0].weights.n, Work()
        graph = sum(_graph(block.weights, np.arange(n), n) for block in blocks)
        for front in dissected(sparse.csr_array(graph), LEAF):
            work = work.plus(len(front.own), len(front.border))
        time, entries = time + blocks[0].periods * work.time, entries + work.entries
    return Work(time, entries)


def _graph(weights: Weights, positions: Any, n: int) -> Any:
    """The pattern of (I + W)′(I + W), among ``n`` units."""
    place = sparse.eye_array(n, format="csr")[positions]
    if weights.is_dense:
        return place.T @ sparse.csr_array(np.ones((weights.n, weights.n))) @ place
    links = (sparse.eye_array(weights.n) + weights.matrix) @ place
    return links.T @ links
