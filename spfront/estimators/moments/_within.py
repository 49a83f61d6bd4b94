"""Estimate the slopes from data from which the unit terms have been removed."""

from typing import NamedTuple

import numpy as np

from ..._exceptions import FrontierWarning
from ..._typing import Array
from ...data._design import too_few_rows
from ...data._panel import Panel
from ...fit._endogeneity import Endogeneity
from ...fit._options import Options
from ...spatial._logdet import LogDeterminant
from ...spatial._multiplier import Multiplier
from ..components._blocks import COEFFICIENTS
from ..components._build import inefficiency_of
from ..components._effects import Effects
from ..components._filter import spatial_limit_warnings
from ..components._frontier import Frontier
from ..components._noise import Noise
from ..components._pattern import Pattern
from ..components._problem import Problem
from ..components._start import gaussian_start
from ..exact._family import EXACT
from ..results._convergence import cluster_warnings, convergence_warning
from ..search._candidates import Candidate
from ..search._covariance import covariance
from ..search._newton import newton
from ._unit_terms import UnitTerms


class WithinFit(NamedTuple):
    """The ``coefficients`` of the ``regressors``, which include any lag of y and are
    not transformed.
    """

    coefficients: Array
    covariance: Array
    variance: float
    degrees_of_freedom: int
    multiplier: Multiplier
    converged: bool
    warnings: list[FrontierWarning]
    terms: UnitTerms
    regressors: Array
    endogeneity: Endogeneity | None = None


def within_residuals(y: Array, regressors: Array, n_absorbed: int) -> Array:
    """y − X(X′X)⁻¹X′y, for data that have lost ``n_absorbed`` unit terms."""
    _freedom(regressors, n_absorbed)
    frontier = Frontier(y, regressors, 1, False)
    return frontier.unit * frontier.residuals(frontier.gaussian_start())


def fit_within(
    panel: Panel,
    options: Options,
    terms: UnitTerms,
    regressors: Array,
    logdet: LogDeterminant | None = None,
    leverages: Array | float = 0.0,
) -> WithinFit:
    """Least squares or, with ``logdet`` and Wy last, Gaussian quasi-likelihood.

    A pooled Gaussian fit to the transformed data gives the right estimates, but its
    variances are too small. So σ² is e′e/(n − p − k) for p unit terms and k regressors,
    and the classical covariance is multiplied by n/(n − p − k). ``leverages`` are the
    diagonal of the projection on the unit terms.
    """
    (n_rows, size), layout, max_iter = regressors.shape, panel.layout, options.max_iter
    freedom = _freedom(regressors, terms.n_parameters)
    y, x = terms.transformed(panel.y), terms.transformed(regressors)
    shares = (1 - leverages) / float(np.mean(1 - leverages))
    frontier = Frontier(y, x, 1, False, logdet, shares)
    noise, errors = Noise(), (inefficiency_of("halfnormal"), Effects(), Pattern())
    blocks = {block.name: block for block in noise.declare(panel)}
    problem = Problem(EXACT, frontier, layout, blocks, noise, *errors)
    likelihood = EXACT.likelihood(problem, blocks)
    end = newton(likelihood, likelihood.pack(gaussian_start(problem)), max_iter)
    assert end is not None
    point = likelihood.unpack(end.theta)
    best = Candidate(problem, point, end.at.value, end.at.hessian, end.converged)
    multiplier = best.multiplier or Multiplier(panel.weights, 0.0)

    # Removing the unit terms correlates a unit's residuals, so a sandwich estimator
    # must be clustered.
    robust = options.robust and "cluster"
    internal = covariance(likelihood, best, robust).matrix
    internal = internal[:size, :size] * (1.0 if robust else n_rows / freedom)
    residuals = frontier.unit * frontier.residuals(point[COEFFICIENTS])
    warnings = cluster_warnings(layout.clusters.count if robust else None, size)
    if not end.converged:
        warnings.append(convergence_warning(max_iter))
    if logdet:
        warnings += spatial_limit_warnings(panel.weights, multiplier.rho)
    return WithinFit(
        frontier.coefficients(point[COEFFICIENTS]),
        frontier.back @ internal @ frontier.back.T,
        float(layout.weighted(residuals**2).sum() / freedom),
        freedom,
        multiplier,
        end.converged,
        warnings,
        terms,
        regressors,
    )


def _freedom(regressors: Array, n_absorbed: int) -> int:
    n_rows, size = regressors.shape
    if n_rows <= n_absorbed + size:
        raise too_few_rows(n_rows, n_absorbed + size + 1)
    return n_rows - n_absorbed - size
