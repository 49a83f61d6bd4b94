"""The models nested in a problem, and how their parameters sit among its own."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...distributions._families import DISTRIBUTIONS
from ...fit._labels import DECAY, MU, SCALES, SIGMA_EFFECT, SIGMA_PERSISTENT, SIGMA_U
from ._problem import COEFFICIENTS, Index, Point, Problem


class Restriction(NamedTuple):
    """``problem`` is what is left when ``part`` of a block is held at ``null``.

    ``None`` stands for minus infinity.
    """

    problem: Problem
    block: str
    part: slice
    null: Array | float | None = 0.0


def restrictions(problem: Problem) -> Iterator[Restriction]:
    """One step down each way: the models nested in those follow by recursion."""
    indexes, frontier, everything = problem.indexes, problem.frontier, slice(None)
    if problem.pins:
        return
    for name, index in indexes.items():
        if index.varies:
            constant = Index(index.columns[:, :1], np.ones((1, 1)), index.names[:1])
            simpler = replace(problem, indexes=indexes | {name: constant})
            yield Restriction(simpler, name, slice(1, None))
    if MU in indexes and not indexes[MU].varies:
        yield Restriction(half_normal(problem), MU, everything)
    if DECAY in indexes and MU not in indexes:
        yield Restriction(replace(problem, pins={DECAY: 0.0}), DECAY, everything)
    if SIGMA_PERSISTENT in indexes and not indexes[SIGMA_PERSISTENT].varies:
        simpler = without(problem, SIGMA_PERSISTENT)
        yield Restriction(simpler, SIGMA_PERSISTENT, everything, None)
    elif SIGMA_EFFECT in indexes and SIGMA_PERSISTENT not in indexes:
        pooled = replace(without(problem, SIGMA_EFFECT), effects=None)
        yield Restriction(pooled, SIGMA_EFFECT, everything, None)
    if frontier.logdet is not None:
        at_zero = frontier.with_rho(np.zeros(frontier.size), 0.0)[-1:]
        plain = replace(problem, frontier=frontier.unlinked)
        yield Restriction(plain, COEFFICIENTS, slice(-1, None), at_zero)


def without(problem: Problem, block: str) -> Problem:
    indexes = {name: one for name, one in problem.indexes.items() if name != block}
    return replace(problem, indexes=indexes)


def half_normal(problem: Problem) -> Problem:
    return replace(without(problem, MU), distribution=DISTRIBUTIONS["halfnormal"])


def identity(problem: Problem) -> Hashable:
    """The same for a nested problem, by whichever way it was reached."""
    sizes = tuple((name, len(index.names)) for name, index in problem.indexes.items())
    kind = type(problem), problem.distribution.name, problem.effects
    return problem.frontier, kind, sizes, tuple(problem.pins.items())


def embedded(point: Point, inner: Problem, outer: Problem) -> Point:
    """A nested problem's point, as an equally likely one of the outer problem's."""
    point, own = dict(point), inner.frontier
    if own is not outer.frontier:
        coefficients = np.r_[own.coefficients(point[COEFFICIENTS]), 0.0]
        point = rescaled(point, inner, own.unit)
        point[COEFFICIENTS] = outer.frontier.with_rho(coefficients, 0.0)
    if MU in outer.indexes and SIGMA_U in point:
        point.setdefault(MU, np.zeros(1))
    for name in point.keys() & outer.indexes.keys():
        spare = len(outer.indexes[name].names) - len(point[name])
        point[name] = np.concatenate([point[name], np.zeros(spare)])
    return point


def rescaled(point: Point, problem: Problem, ratio: float) -> Point:
    """With the errors' scales and location multiplied by ``ratio``."""
    moved = dict(point)
    for name in point.keys() & SCALES:
        moved[name] = point[name] + problem.indexes[name].constant(np.log(ratio))
    if MU in point:
        moved[MU] = point[MU] * ratio
    return moved


def rescaling(inner: Problem, outer: Problem) -> float:
    """What to add to a nested problem's value to set it beside the outer one's."""
    unit = 1.0 if inner.frontier is outer.frontier else inner.frontier.unit
    return -outer.n_observations * float(np.log(unit))
