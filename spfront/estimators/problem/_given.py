"""From the starting values that a user gives to a point of the problem."""

from collections.abc import Mapping

import numpy as np

from ..._exceptions import InputError
from ..._text import listing, quoted
from ..._typing import Array
from ...fit._labels import (
    CARRIED,
    GAMMA_PREFIXES,
    MU,
    SCALES,
    SHAPES,
    SIGMA_U,
    SIGMA_V,
)
from ._problem import COEFFICIENTS, Point, Problem
from ._spatial_problem import SpatialProblem

Values = Mapping[str, float]
# The columns of ``maxima`` that are not parameters.
_RESULTS = ("logll", "mean_efficiency")


def with_labels(values: Values, aliases: Mapping[str, str]) -> dict[str, float]:
    """With ``rho`` and ``lam`` under the labels that ``params`` gives them."""
    labelled = dict(values)
    for alias, label in aliases.items():
        if alias in values:
            value = labelled.pop(alias)
            if labelled.setdefault(label, value) != value:
                raise InputError(
                    f"start gives {alias} and {label!r} different values, but they are "
                    "one parameter. Leave one out."
                )
    return labelled


def given_point(
    problem: Problem, names: list[str], values: Values, usual: Point
) -> Point:
    """The point nearest to ``usual`` that has these values. μ = −∞ is left out."""
    frontier = problem.frontier
    labels = {COEFFICIENTS: names} | {
        k: block_labels(problem, k) for k in problem.indexes
    }
    _check(problem, values, names)
    origin = frontier.coefficients(np.zeros(frontier.size))
    rhos = frontier.rhos(usual[COEFFICIENTS])
    values = dict(zip(names[::-1], rhos[::-1], strict=False)) | dict(values)
    point = {
        COEFFICIENTS: _nearest(
            usual[COEFFICIENTS], frontier.back, origin, names, values
        )
    }
    if not frontier.admits(point[COEFFICIENTS]):
        raise _out_of_range(names[-1], values)
    for name, index in problem.indexes.items():
        current, value = (
            usual.get(name, index.constant(0.0)),
            values.get(problem.label(name)),
        )
        if name in SCALES and value != 0:
            origin = index.constant(np.log(frontier.unit))
            if value is not None:
                current = index.constant(np.log(value)) - origin
            point[name] = _nearest(current, index.back, origin, labels[name], values)
        elif name in SHAPES and value != -np.inf:
            if name == MU and value is not None:
                current = index.constant(value / frontier.unit)
            matrix = problem.reports[name](current).jacobian
            point[name] = _nearest(current, matrix, 0 * current, labels[name], values)
        elif isinstance(problem, SpatialProblem) and name in CARRIED:
            weights = problem.weights_of(name)
            share = (value or 0) / weights.rho_scale
            is_low = share < 0 and (
                problem.is_bounded(name) or not weights.admits(value or 0)
            )
            if is_low or share >= 1:
                raise _out_of_range(problem.label(name), values)
            if not problem.is_bounded(name) or value != 0:
                point[name] = current if value is None else -np.log1p([-share])
    needs = dict.fromkeys(SHAPES, SIGMA_U) | CARRIED
    return {k: part for k, part in point.items() if needs.get(k, k) in point}


def block_labels(problem: Problem, block: str) -> list[str]:
    index = problem.indexes[block]
    if not index.varies:
        return [] if block in SCALES or not index.names else [problem.label(block)]
    return [GAMMA_PREFIXES.get(block, "delta_") + name for name in index.names]


def _nearest(
    internal: Array, matrix: Array, origin: Array, labels: list[str], values: Values
) -> Array:
    """Move ``internal`` as little as makes ``origin + matrix @ internal`` agree."""
    rows = [k for k, label in enumerate(labels) if label in values]
    if not rows:
        return internal.copy()
    gaps = (
        np.array([values[labels[k]] for k in rows]) - (origin + matrix @ internal)[rows]
    )
    basis, triangle = np.linalg.qr(matrix[rows].T)
    return internal + basis @ np.linalg.solve(triangle.T, gaps)


def known_labels(problem: Problem, names: list[str]) -> list[str]:
    others = [label for k in problem.indexes for label in block_labels(problem, k)]
    blocks = [problem.label(k) for k, index in problem.indexes.items() if index.names]
    return [*names, *others, *blocks]


def _check(problem: Problem, values: Values, names: list[str]) -> None:
    known = known_labels(problem, names)
    if unknown := [label for label in values if label not in (*known, *_RESULTS)]:
        raise InputError(
            f"start names {listing(unknown)}, which this model does not have. Its "
            f"parameters are {listing(dict.fromkeys(known), 40)}."
        )
    has_limit = MU in problem.indexes and not problem.indexes[MU].varies
    for label, value in values.items():
        is_limit = has_limit and label == MU and value < 0
        if (np.isinf(value) and not is_limit) or (label in SCALES and value < 0):
            raise _out_of_range(label, values)
    needs_noise = values.get(SIGMA_U) == 0 or problem.shares_draws
    if values.get(SIGMA_V) == 0 and needs_noise:
        raise noise_needed()


def noise_needed() -> InputError:
    return InputError(
        "start sets sigma_v to zero, where this likelihood is not defined. Give it a "
        "small positive value."
    )


def _out_of_range(label: str, values: Values) -> InputError:
    return InputError(
        f"start sets {quoted(label)} to {values.get(label)}, outside its range. Give a "
        "value that the parameter can take, or leave it out."
    )
