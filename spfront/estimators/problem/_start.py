"""Starting values, from least squares and the moments of its residuals."""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ...fit._labels import DECAY, SIGMA_PERSISTENT, SIGMA_V
from ._problem import BETWEEN, COEFFICIENTS, WITHIN, Point, Problem


def gaussian_start(problem: Problem) -> Point:
    """A point near the maximum of the model without inefficiency."""
    frontier = problem.frontier
    is_random = problem.effects == "random"
    coefficients = _gls(problem) if is_random else frontier.gaussian_start()
    point = {COEFFICIENTS: coefficients}
    variances = _variances(problem, frontier.residuals(coefficients))
    for pair, variance in zip(problem.pairs, variances, strict=False):
        point[pair.noise] = problem.indexes[pair.noise].constant(0.5 * np.log(variance))
    return point


def within_start(problem: Problem) -> Point:
    """For one draw in each unit: slopes that rest mostly on changes within units.

    Where lasting differences go with the regressors, those are far from the pooled
    slopes, and each can have a maximum near it.
    """
    lasting = replace(problem, effects="random")
    coefficients = _gls(lasting)
    within, between = _variances(lasting, problem.frontier.residuals(coefficients))
    total = problem.indexes[SIGMA_V].constant(0.5 * np.log(within + between))
    point = {COEFFICIENTS: coefficients, SIGMA_V: total}
    return problem.resplit(point, WITHIN, between / (within + between))


def _gls(problem: Problem) -> Array:
    frontier = problem.frontier
    coefficients, origin = frontier.gaussian_start(), np.zeros(frontier.size)
    data = np.column_stack([frontier.residuals(origin), frontier.slopes(origin)])
    for _ in range(4):
        within, between = _variances(problem, frontier.residuals(coefficients))
        quasi = quasi_demeaned(problem, data, within, between)
        coefficients = frontier.least_squares(quasi[:, 0], quasi[:, 1:])
    return coefficients


def moment_start(problem: Problem) -> Point:
    """The Gaussian start, with each variance split to match the skewness."""
    point = gaussian_start(problem)
    layout, e = problem.layout, problem.frontier.residuals(point[COEFFICIENTS])
    e = e - e.mean()
    if DECAY in problem.indexes:
        within = (
            layout.within(e).var() * layout.n_rows / (layout.n_rows - layout.n_units)
        )
        lasting = 1 - within / e.var()
        return problem.resplit(point, WITHIN, np.clip(lasting, 0.1, 0.95))
    third = np.mean(e * e * e)
    if problem.effects:
        sizes = layout.unit_sizes
        dilution = np.sum((sizes - 1) * (sizes - 2) / sizes)
        third = np.sum(layout.within(e) ** 3) / dilution if dilution else np.nan
    thirds = {WITHIN: third}
    if SIGMA_PERSISTENT in problem.indexes:
        from_within = np.nan_to_num(third) / layout.unit_sizes**2
        thirds[BETWEEN] = np.mean(layout.unit_means(e) ** 3 - from_within)
    family = problem.distribution
    for pair, third in thirds.items():
        scale = np.cbrt(max(-third, 0.0) / family.third_moment)
        variance = sum(problem.composed(point, pair).variances())
        share = family.variance * scale**2 / variance
        share = 0.5 if np.isnan(share) else np.clip(share, 0.15, 0.85)
        point = problem.resplit(point, pair, share)
    return point


def quasi_demeaned(
    problem: Problem, values: Array, within: float, between: float
) -> Array:
    """GKSW eq. 4, which leaves random-effects errors with covariance ``within``·I."""
    layout = problem.layout
    theta = np.sqrt(within / (within + layout.unit_sizes * between))
    return values - ((1 - theta) * layout.unit_means(values).T).T[layout.unit_codes]


def _variances(problem: Problem, e: Array) -> tuple[float, float]:
    layout = problem.layout
    if problem.effects is None:
        return float(np.mean(e**2)), 0.0
    within = np.sum(layout.within(e) ** 2) / (layout.n_rows - layout.n_units)
    within = max(within, 1e-12)
    noise_in_means = within * np.mean(1 / layout.unit_sizes)
    between = np.mean(layout.unit_means(e) ** 2) - noise_in_means
    return within, max(between, 0.1 * noise_in_means)
