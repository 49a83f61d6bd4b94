"""Columns that were made beforehand as squares or products of others."""

from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from ..._text import quoted
from ..._typing import Array
from ._precision import Rounded
from ._product_evidence import Evidence, Grade, evidence_of, may_be_products

_TRIAL_ROWS = 400
# The positions of a column, and of the two that it may be made of.
_Triple = tuple[int, int, int]


class Product(NamedTuple):
    """Column ``made`` is a + b·first + c·second + d·first·second."""

    made: int
    first: int
    second: int
    weights: Array

    def of(self, first: Any, second: Any) -> Any:
        a, b, c, d = self.weights
        return a + b * first + c * second + d * first * second

    def slopes(self, first: Any, second: Any) -> tuple[Any, Any]:
        _, b, c, d = self.weights
        return b + d * second, c + d * first

    def described(self, names: Sequence[str]) -> str:
        made, first, second = (quoted(names[k]) for k in self[:3])
        if self.first == self.second:
            return f"{made} (the square of {first})"
        return f"{made} (the product of {first} and {second})"


class Products(NamedTuple):
    """Each ``certain`` one comes after those that it is made of. The ``doubtful`` are
    close to products, but the data's precision cannot settle it."""

    certain: list[Product]
    doubtful: list[Product]


def products_among(values: Array, candidates: list[int]) -> list[Product]:
    return find_products(values, candidates).certain


def find_products(values: Array, candidates: list[int]) -> Products:
    """The strongest evidence goes first, and no column may be made of itself.

    That matters in rounded data, where k is as close to a quadratic in k² as k² is to
    one in k. So products that are not ``candidates`` are looked for too.
    """
    step = max(len(values) // _TRIAL_ROWS, 1)
    trial = values[np.random.default_rng(0).permutation(len(values))[::step]]
    varied = [k for k, column in enumerate(trial.T) if len(np.unique(column)) > 2]
    if len(values) <= 12 or not set(candidates) & set(varied):
        return Products([], [])
    found, originals = dict(_screened(trial, varied)), _originals(trial)
    chosen: dict[int, tuple[Product, Grade]] = {}
    order: list[int] = []
    for triple in sorted(found, key=lambda triple: found[triple][:2]):
        made, first, second = triple
        is_wanted = made in candidates
        if made in chosen or not (is_wanted or found[triple].grade <= Grade.CENTRED):
            continue
        longer = _in_order([triple, *(p[:3] for p, _ in chosen.values())], originals)
        evidence: Evidence | None = found[triple]
        if longer and is_wanted and step > 1:
            m, f, s = (Rounded.of(values[:, k]) for k in triple)
            evidence = evidence_of(f, s, m, first == second)
        if longer and evidence:
            grade, order = evidence.grade, longer
            if grade is Grade.ROUNDED and _is_reversible(triple, found):
                grade = Grade.DOUBTFUL
            chosen[made] = Product(*triple, evidence.weights), grade
    wanted = sorted(chosen.keys() & candidates, key=lambda k: order.index(originals[k]))
    return Products(
        [chosen[k][0] for k in wanted if chosen[k][1].is_certain],
        [chosen[k][0] for k in sorted(wanted) if not chosen[k][1].is_certain],
    )


def _screened(trial: Array, varied: list[int]) -> Iterator[tuple[_Triple, Evidence]]:
    columns = [Rounded.of(column) for column in trial.T]
    every = Rounded(*np.array([columns[k] for k in varied]).transpose(1, 2, 0))
    for first in varied:
        for second in range(len(columns)):
            if second in varied and second < first:
                continue
            pair, is_square = (columns[first], columns[second]), first == second
            for k in np.flatnonzero(may_be_products(*pair, every, is_square)):
                if (made := varied[k]) not in (first, second) and (
                    evidence := evidence_of(*pair, columns[made], is_square)
                ):
                    yield (made, first, second), evidence


def _originals(values: Array) -> list[int]:
    """For each column, the first that equals it."""
    seen: dict[bytes, int] = {}
    return [seen.setdefault(one.tobytes(), k) for k, one in enumerate(values.T)]


def _in_order(triples: list[_Triple], originals: list[int]) -> list[int]:
    """The columns, each after its parts; none if one would be made of itself."""
    graph: TopologicalSorter[int] = TopologicalSorter()
    for triple in triples:
        graph.add(*(originals[k] for k in triple))
    try:
        return list(graph.static_order())
    except CycleError:
        return []


def _is_reversible(triple: _Triple, found: dict[_Triple, Evidence]) -> bool:
    """Whether one of its parts is about as well explained as being made of it."""
    made, *parts = triple
    return any(
        other in parts and made in own and evidence.share < 1.2 * found[triple].share
        for (other, *own), evidence in found.items()
    )
