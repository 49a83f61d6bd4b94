"""The order in which to eliminate each period's errors and the unit effects.

Periods are separate problems but for the effects. A region of the map can be cleared
period by period, leaving a dense block for its effects; or all periods can go together,
separator by separator. The first suits small regions and long panels, and the second
large maps, so each region takes whichever is cheaper.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._typing import Array
from ....spatial._cholesky import front_cost, front_entries
from ....spatial._dissection import Front, dissected
from ....spatial._gram import Gram

LEAF = 32


class Work(NamedTuple):
    """About the nanoseconds of one sweep, and the numbers that it stores."""

    time: float = 0.0
    entries: float = 0.0

    def plus(self, own: float, border: float, count: int = 1) -> "Work":
        time, entries = front_cost(own, border), front_entries(own, border)
        return Work(self.time + count * time, self.entries + count * entries)


def by_period(grams: list[Gram]) -> list[Array]:
    """Groups of rows, where there are no effects."""
    first, second = _pairs(grams)
    groups, known = [], {}
    for start in grams[0].weights.starts:
        period = tuple(gram.weights.of_row(start) for gram in grams)
        if period not in known:
            is_own = (first >= start) & (first < start + period[0].n)
            ends = first[is_own] - start, second[is_own] - start
            known[period] = _fronts(*ends, period[0].n)
        groups += [front.own + start for front in known[period] if len(front.own)]
    return groups


def by_unit(grams: list[Gram], units: Array) -> list[Array]:
    """Groups of unknowns: the first term's rows, if there are two, and the effects."""
    starts, n_units = grams[0].weights.starts, int(units.max()) + 1
    n_own, rows = len(units) * (len(grams) - 1), np.arange(len(units))
    # A row for each unit, with its effect last, and −1 where it is absent.
    unknowns = np.full((n_units, len(starts) * bool(n_own) + 1), -1)
    if n_own:
        unknowns[units, np.searchsorted(starts, rows, side="right") - 1] = rows
    unknowns[:, -1] = n_own + np.arange(n_units)
    first, second = _pairs(grams)
    fronts = _fronts(units[first], units[second], n_units)
    _, apart = least_work(fronts, unknowns.shape[1] - 1, grams[-1].weights.has_links)

    def groups(front: Front) -> Iterator[Array]:
        if front not in apart:
            for child in front.children:
                yield from groups(child)
            yield unknowns[front.own].ravel()
            return
        region = list(_region(front))
        for one in region:
            yield from unknowns[one.own, :-1].T
        yield np.concatenate([unknowns[one.own, -1] for one in region])

    present = (group[group >= 0] for group in groups(fronts[-1]))
    return [group for group in present if len(group)]


def least_work(
    fronts: list[Front], periods: int, are_linked: bool
) -> tuple[Work, set[Front]]:
    """With the fronts whose regions are best cleared period by period.

    The effects ``are_linked`` if a filter acts on them.
    """
    units: dict[Front, int] = {}
    by_periods: dict[Front, Work] = {}
    least: dict[Front, Work] = {}
    apart = set()
    for front in fronts:
        own, border, children = len(front.own), len(front.border), front.children
        units[front] = own + sum(units[child] for child in children)
        reach = units[front] + (1 + are_linked) * border
        wide = (periods + are_linked) * border
        by_periods[front] = _total(by_periods, children).plus(own, reach, periods)
        alone = by_periods[front].plus(units[front], wide)
        together = _total(least, children).plus((periods + 1) * own, wide)
        least[front] = min(alone, together)
        if alone < together:
            apart.add(front)
    return least[fronts[-1]], apart


def _total(work: dict[Front, Work], fronts: list[Front]) -> Work:
    return Work(*map(sum, zip(*(work[front] for front in fronts), strict=True)))


def _region(front: Front) -> Iterator[Front]:
    for child in front.children:
        yield from _region(child)
    yield front


def _pairs(grams: list[Gram]) -> tuple[Array, Array]:
    distinct = list(dict.fromkeys(grams))
    first = np.concatenate([gram.first for gram in distinct])
    return first, np.concatenate([gram.second for gram in distinct])


def _fronts(first: Array, second: Array, n: int) -> list[Front]:
    links = sparse.csr_array((np.ones(len(first)), (first, second)), (n, n))
    return dissected(links + links.T, LEAF)
