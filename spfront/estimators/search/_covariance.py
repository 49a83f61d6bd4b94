"""Covariance matrices of the internal parameters."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...data._clusters import Clusters
from ...spatial._crossed import crossed_feedback
from ...spatial._multiplier import Multiplier
from ..problem._problem import COEFFICIENTS, Point, Problem
from ._objective import Objective, Scores


class Covariance(NamedTuple):
    matrix: Array
    is_regular: bool = True


class Meat(NamedTuple):
    """The variance of a score: its independent parts, and what ρ's score adds."""

    parts: Array
    spatial: float
    position: int

    def matrix(self) -> Array:
        count = len(self.parts)
        matrix = self.parts.T @ self.parts
        if self.spatial:
            # With few units the estimate could be negative; a variance cannot be.
            matrix[self.position, self.position] += max(self.spatial, 0.0)
        return matrix * count / max(count - 1, 1)


def inverse_information(hessian: Array) -> Covariance:
    """−H⁻¹. A flat or upward direction gets a large variance, never a negative one."""
    curvatures, axes = np.linalg.eigh(-hessian)
    floor = 1e-14 * np.abs(curvatures).max() + 1e-12
    inverse = axes / np.maximum(np.abs(curvatures), floor) @ axes.T
    return Covariance(inverse, bool(curvatures.min() > floor))


def covariance(
    objective: Objective,
    point: Point,
    hessian: Array,
    robust: str | None,
    multiplier: Multiplier,
    scores: Scores | None = None,
) -> Covariance:
    """The inverse Hessian, or a White or clustered sandwich around it."""
    bread = inverse_information(hessian)
    if robust is None:
        return bread
    scores = scores or objective.scores(point)
    filling = meat(objective.problem, point, scores, robust, multiplier)
    return bread._replace(matrix=bread.matrix @ filling.matrix() @ bread.matrix)


def meat(
    problem: Problem,
    point: Point,
    scores: Scores,
    robust: str | None,
    multiplier: Multiplier,
) -> Meat:
    """Scores by row, unit or cluster, each with its share of the Jacobian term.

    The scores of ρ are not independent: row i's holds Gᵢⱼeⱼ, with G = WS. Their
    covariances add Σᵢ≠ⱼ GᵢⱼGⱼᵢ, which a plain outer product of scores leaves out.
    """
    frontier, layout = problem.frontier, problem.layout
    parts, units = scores.values.copy(), layout.unit_codes
    groups = Clusters(units, units) if scores.by_unit else None
    if robust == "cluster":
        groups = layout.clusters
        parts = groups.sums(parts, scores.by_unit)
    if frontier.logdet is None:
        return Meat(parts, 0.0, 0)

    position, logdet, rho = frontier.rho_position, frontier.logdet, multiplier.rho
    feedback = logdet.feedback(multiplier) - multiplier.weights.per_row(
        lambda weights: np.full(
            weights.n, logdet.common_feedback(weights, rho) / weights.n
        )
    )
    jacobian = -frontier.rho_slope * frontier.shares * feedback
    parts[:, position] += groups.sums(jacobian) if groups else jacobian
    if groups and not groups.are_units:
        crossed = crossed_feedback(multiplier, logdet, groups.codes)
    else:
        crossed = -logdet.derivatives(rho)[2] - feedback @ feedback
    if groups and layout.n_periods > 1 and not groups.splits_units.any():
        e = frontier.residuals(point[COEFFICIENTS])
        crossed *= _serial_factor(problem, scores.in_error, e - e.mean())
    return Meat(parts, frontier.rho_slope**2 * crossed, position)


def _serial_factor(problem: Problem, in_error: Array, centred: Array) -> float:
    """tr(C²)/T with C = E[(∂ℓ/∂eᵢ)eᵢ′] over periods; one for independent periods."""
    rows = problem.layout.unit_rows
    scores, errors = map(problem.layout.wide, (in_error, centred))
    products = scores.T @ errors
    own = np.sum(np.sum(scores * errors, axis=1) ** 2)
    n_units, n_rows = len(rows), problem.layout.n_rows
    pairs = n_rows * (n_rows / rows.shape[1] - 1)
    return float(np.sum(products * products.T) - own) / pairs if n_units > 1 else 1.0
