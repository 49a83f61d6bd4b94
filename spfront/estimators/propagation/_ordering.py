"""The order in which to eliminate each period's errors and the unit effects.

Periods are separate problems but for the effects. A region of the map can be cleared
period by period, leaving a dense block for its effects; or all periods can go together,
separator by separator. The first suits small regions and long panels, and the second
large maps, so each region takes whichever is cheaper.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._typing import Array
from ...spatial._cholesky import front_cost
from ...spatial._dissection import Front, dissected

_LEAF = 32


def fronts_of(first: Array, second: Array, n: int) -> list[Front]:
    """Of the graph with these links."""
    links = sparse.csr_array((np.ones(len(first)), (first, second)), (n, n))
    return dissected(links + links.T, _LEAF)


def with_effects(
    fronts: list[Front], variables: Array, are_linked: bool
) -> Iterator[Array]:
    """Groups from ``variables``, which has a row for each unit and the effects last.

    Absent variables are −1. Effects ``are_linked`` if a filter acts on them.
    """
    periods = variables.shape[1] - 1
    below: dict[Front, list[Front]] = {}
    units: dict[Front, int] = {}
    # The costs of a front's region: with its periods apart, and at best.
    apart: dict[Front, float] = {}
    best: dict[Front, float] = {}
    is_apart = {}
    for front in fronts:
        own, border, children = len(front.own), len(front.border), front.children
        below[front] = [one for child in children for one in below[child]] + [front]
        units[front] = own + sum(units[child] for child in children)
        reach = units[front] + (1 + are_linked) * border
        apart[front] = periods * front_cost(own, reach)
        apart[front] += sum(apart[child] for child in children)
        wide = (periods + are_linked) * border
        together = front_cost((periods + 1) * own, wide)
        together += sum(best[child] for child in children)
        alone = apart[front] + front_cost(units[front], wide)
        best[front], is_apart[front] = min(alone, together), alone < together

    def groups(front: Front) -> Iterator[Array]:
        if is_apart[front]:
            for one in below[front]:
                yield from variables[one.own, :-1].T
            yield np.concatenate([variables[one.own, -1] for one in below[front]])
            return
        for child in front.children:
            yield from groups(child)
        yield variables[front.own].ravel()

    return (group[group >= 0] for group in groups(fronts[-1]))
