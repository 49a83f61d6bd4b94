"""The models nested in a problem, and how their parameters sit among its own."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from ..._typing import Array
from ...distributions._families import DISTRIBUTIONS
from ...fit._labels import (
    CARRIED,
    DECAY,
    FACTOR_MU,
    MU,
    SCALES,
    SIGMA_EFFECT,
    SIGMA_PERSISTENT,
    SIGMA_U,
)
from ._problem import COEFFICIENTS, Index, Point, Problem

AnyProblem = TypeVar("AnyProblem", bound=Problem)


class Restriction(NamedTuple):
    """``make`` gives what is left when ``part`` of a block is held at ``null``.

    ``None`` stands for minus infinity.
    """

    make: Callable[[], Problem]
    block: str
    part: slice = slice(None)
    null: Array | float | None = 0.0


def restrictions(problem: Problem) -> Iterator[Restriction]:
    """One step down each way: the models nested in those follow by recursion."""
    indexes, frontier = problem.indexes, problem.frontier
    if problem.pins:
        return
    for name, index in indexes.items():
        if index.varies:
            yield Restriction(
                partial(with_constant, problem, name), name, slice(1, None)
            )
    if MU in indexes and not indexes[MU].varies:
        yield Restriction(partial(half_normal, problem), MU)
    if DECAY in indexes and indexes[DECAY].names and MU not in indexes:
        yield Restriction(lambda: replace(problem, pins={DECAY: 0.0}), DECAY)
    if SIGMA_PERSISTENT in indexes and not indexes[SIGMA_PERSISTENT].varies:
        transient = partial(without, problem, SIGMA_PERSISTENT)
        yield Restriction(transient, SIGMA_PERSISTENT, null=None)
    elif SIGMA_EFFECT in indexes and SIGMA_PERSISTENT not in indexes:
        pooled = partial(without, replace(problem, effects=None), SIGMA_EFFECT)
        yield Restriction(pooled, SIGMA_EFFECT, null=None)
    if indexes.keys() >= CARRIED.keys():
        for name in CARRIED:
            yield Restriction(partial(without, problem, name), name)
    if frontier.logdet is not None:
        at_zero = frontier.with_rho(np.zeros(frontier.size), 0.0)[-1:]
        yield Restriction(
            partial(unlinked, problem), COEFFICIENTS, slice(-1, None), at_zero
        )


def with_constant(problem: Problem, block: str) -> Problem:
    index = problem.indexes[block]
    constant = Index(index.columns[:, :1], np.ones((1, 1)), index.names[:1])
    return replace(problem, indexes=problem.indexes | {block: constant})


def unlinked(problem: AnyProblem) -> AnyProblem:
    return replace(problem, frontier=problem.frontier.unlinked)


def without(problem: Problem, block: str) -> Problem:
    indexes = {name: one for name, one in problem.indexes.items() if name != block}
    return replace(problem, indexes=indexes)


def half_normal(problem: Problem) -> Problem:
    plain = without(without(problem, MU), FACTOR_MU)
    return replace(plain, distribution=DISTRIBUTIONS["halfnormal"])


def identity(problem: Problem) -> tuple[object, ...]:
    """The same for a nested problem, by whichever way it was reached."""
    sizes = tuple((name, len(index.names)) for name, index in problem.indexes.items())
    kind = type(problem), problem.distribution.name, problem.effects
    return problem.frontier, kind, sizes, tuple(problem.pins.items())


def embedded(point: Point, inner: Problem, outer: Problem) -> Point:
    """A nested problem's point, as an equally likely one of the outer problem's."""
    point, own = dict(point), inner.frontier
    if own is not outer.frontier:
        point = rescaled(point, inner, own.unit / outer.frontier.unit)
        point[COEFFICIENTS] = outer.frontier.from_unlinked(point[COEFFICIENTS])
    for name, scale in {MU: SIGMA_U, **CARRIED}.items():
        if name in outer.indexes and scale in point:
            point.setdefault(name, np.zeros(1))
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
    ratio = inner.frontier.unit / outer.frontier.unit
    return -outer.n_observations * float(np.log(ratio))
