"""Covariance matrices of the internal parameters."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...data._clusters import Clusters
from ...spatial._cluster_scores import between_cluster_trace
from ..components._problem import Problem
from ._candidates import Candidate
from ._likelihood import LogLikelihood, Scores


class Covariance(NamedTuple):
    matrix: Array
    # Whether the information is positive definite.
    is_regular: bool = True
    # The number of independent groups, where it rests on their scores.
    n_clusters: int | None = None

    def around(self, meat: Array) -> "Covariance":
        """The sandwich VMV."""
        return self._replace(matrix=self.matrix @ meat @ self.matrix)


class Meat(NamedTuple):
    """The variance of a score: its independent parts, and what ρ's score adds."""

    parts: Array
    spatial: float = 0.0
    position: int = 0

    def matrix(self) -> Array:
        """G/(G − 1) · Σ ss′, over the G parts."""
        count = len(self.parts)
        matrix = self.parts.T @ self.parts
        # With few units the estimate could be negative; a variance cannot be.
        matrix[self.position, self.position] += max(self.spatial, 0.0)
        return matrix * count / max(count - 1, 1)


def inverse_information(hessian: Array) -> Covariance:
    """−H⁻¹. A flat or upward direction gets a large variance, never a negative one."""
    curvatures, axes = np.linalg.eigh(-hessian)
    floor = 1e-14 * np.abs(curvatures).max() + 1e-12
    inverse = axes / np.maximum(np.abs(curvatures), floor) @ axes.T
    return Covariance(inverse, bool(curvatures.min() > floor))


def sandwich_kind(problem: Problem, robust: str | None) -> str | None:
    """Where something lasts within units, a sandwich is by unit at least."""
    return "cluster" if robust and problem.ties_periods else robust


def covariance(
    likelihood: LogLikelihood, best: Candidate, robust: str | None
) -> Covariance:
    """The inverse Hessian, or a White or clustered sandwich around it."""
    bread, kind = inverse_information(best.hessian), sandwich_kind(best.problem, robust)
    if kind is None:
        return bread
    scores = best.scores or likelihood.scores(best.point)
    count = best.problem.layout.clusters.count if kind == "cluster" else None
    return bread.around(meat(best, scores, kind).matrix())._replace(n_clusters=count)


def meat(best: Candidate, scores: Scores, robust: str | None) -> Meat:
    """Scores by row, unit or cluster, each with its share of the Jacobian term.

    The scores of ρ are not independent: row i's holds Gᵢⱼeⱼ, with G = WS. Their
    covariances add Σᵢ≠ⱼ GᵢⱼGⱼᵢ, which a plain outer product of scores leaves out.
    """
    problem, multiplier = best.problem, best.multiplier
    frontier, layout = problem.frontier, problem.layout
    parts, units = scores.values.copy(), layout.unit_codes
    groups = Clusters(units, units) if scores.by_unit else None
    if robust == "cluster":
        groups = layout.clusters
        parts = groups.sums(parts, scores.by_unit)
    if frontier.logdet is None or multiplier is None:
        return Meat(parts)

    position, logdet, rho = frontier.rho_position, frontier.logdet, multiplier.rho
    feedback = logdet.feedback(multiplier) - multiplier.weights.per_row(
        lambda w: np.full(w.n, logdet.common_feedback(w, rho) / w.n)
    )
    jacobian = -frontier.rho_derivative * frontier.shares * feedback
    parts[:, position] += groups.sums(jacobian) if groups else jacobian
    if groups and not groups.are_units:
        crossed = between_cluster_trace(multiplier, logdet, groups.codes)
    else:
        crossed = -logdet.derivatives(rho)[2] - feedback @ feedback
    if groups and layout.n_periods > 1 and not groups.splits_units.any():
        e = problem.residuals(best.point)
        crossed *= _serial_factor(problem, scores.in_error, e - e.mean())
    return Meat(parts, frontier.rho_derivative**2 * crossed, position)


def _serial_factor(problem: Problem, in_error: Array, centred: Array) -> float:
    """tr(C²)/T with C = E[(∂ℓ/∂eᵢ)eᵢ′] over periods; one for independent periods."""
    rows = problem.layout.unit_rows
    scores, errors = map(problem.layout.wide, (in_error, centred))
    products = scores.T @ errors
    own = np.sum(np.sum(scores * errors, axis=1) ** 2)
    n_units, n_rows = len(rows), problem.layout.n_rows
    pairs = n_rows * (n_rows / rows.shape[1] - 1)
    return float(np.sum(products * products.T) - own) / pairs if n_units > 1 else 1.0
