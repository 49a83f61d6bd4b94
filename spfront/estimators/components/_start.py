"""Starting values: from least squares and its residuals' moments, or from the user."""

from collections.abc import Mapping

import numpy as np

from ..._exceptions import InputError
from ..._text import listing
from ._blocks import COEFFICIENTS, Point, nearest, out_of_range
from ._problem import Problem

Values = Mapping[str, float]
# The columns of ``maxima`` that are not parameters.
_RESULTS = ("logll", "mean_efficiency")


def gaussian_start(problem: Problem) -> Point:
    """A point near the maximum of the model without inefficiency."""
    layout, effects = problem.layout, problem.effects
    point = {COEFFICIENTS: effects.gaussian_coefficients(layout, problem.frontier)}
    variances = effects.variances(layout, problem.residuals(point))
    for pair, variance in zip(problem.pairs, variances, strict=False):
        point[pair.noise] = problem.blocks[pair.noise].constant(0.5 * np.log(variance))
    return problem.completed(point, problem.noise.name)


def moment_start(problem: Problem) -> Point:
    """The Gaussian start, with each variance split to match the third moment.

    That gives σᵤ³ = −m₃/μ₃, where μ₃ is the third central moment of u at scale one.
    """
    point, distribution = gaussian_start(problem), problem.inefficiency.distribution
    e = problem.residuals(point)
    thirds = problem.effects.third_moments(problem.layout, e - e.mean())
    for pair, third in zip(problem.pairs, thirds, strict=False):
        scale = np.cbrt(max(-third, 0.0) / distribution.third_moment)
        variance = sum(problem.composed(point, pair).variances())
        share = distribution.variance * scale**2 / variance
        share = 0.5 if np.isnan(share) else np.clip(share, 0.15, 0.85)
        point = problem.with_share(point, pair, share)
    return point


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
    """The point nearest to ``usual`` that has these values, by their labels.

    ``names`` label the frontier's coefficients. A block on its boundary is left out.
    """
    _check(problem, names, values)
    frontier, coefficients = problem.frontier, usual[COEFFICIENTS]
    origin = frontier.coefficients(np.zeros(frontier.size))
    rhos = zip(names[::-1], frontier.rhos(coefficients)[::-1], strict=False)
    values = dict(rhos) | dict(values)
    point = {COEFFICIENTS: nearest(coefficients, frontier.back, origin, names, values)}
    if not frontier.admits(point[COEFFICIENTS]):
        raise out_of_range(names[-1], values)
    for name, block in problem.blocks.items():
        part = block.given(values, usual.get(name, block.start()), frontier.unit)
        if part is not None:
            point[name] = part
    return problem.dropped(point, *(k for k in problem.scales if k not in point))


def known_labels(problem: Problem, names: list[str]) -> list[str]:
    blocks = problem.blocks.values()
    own = [label for block in blocks for label in block.labels]
    return [*names, *own, *(block.label for block in blocks if block.varies)]


def _check(problem: Problem, names: list[str], values: Values) -> None:
    known = known_labels(problem, names)
    if unknown := [label for label in values if label not in (*known, *_RESULTS)]:
        raise InputError(
            f"start names {listing(unknown)}, which this model does not have. Its "
            f"parameters are {listing(dict.fromkeys(known), 40)}."
        )
    boundaries = {block.label: block.boundary for block in problem.blocks.values()}
    for label, value in values.items():
        if np.isinf(value) and value != boundaries.get(label):
            raise out_of_range(label, values)
    noise, inefficiency = map(values.get, problem.within)
    if noise == 0 and (inefficiency == 0 or problem.pattern.shares_draws):
        raise noise_needed()


def noise_needed() -> InputError:
    return InputError(
        "start sets sigma_v to zero, where this likelihood is not defined. Give it a "
        "small positive value."
    )
