"""The fitted distribution of a composed error, and its response to determinants."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._typing import Array, Transform
from ...data._panel import Panel
from ...fit._fit import Fit
from ...fit._inefficiency import TOTAL
from ...fit._likelihood import DeterminantSlopes, InefficiencyResponse
from ...fit._options import Options
from ...fit._protocols import Innovations
from ...spatial._structure import SpatialStructure
from ..components._blocks import COEFFICIENTS, Point, bounded_exp
from ..components._build import build_frontier
from ..components._problem import Packing, Problem
from ..components._start import given_point
from ._estimates import Estimates


class ComposedErrors:
    """``location`` labels the μ of the model that was asked for, if it has one."""

    def __init__(self, estimates: Estimates, options: Options, location: str) -> None:
        self.estimates, self._location = estimates, location
        problem, layout = estimates.problem, estimates.problem.layout
        self._is_exponential = estimates.is_limit and location not in estimates.point
        self.replicate_options: dict[str, Any] = {}
        if options.start:
            # Replicates start from the estimates, to stay with the chosen maximum.
            inside = {k: v for k, v in estimates.scales.items() if v > 0}
            limit = {location: -np.inf} if self._is_exponential else {}
            self.replicate_options["start"] = dict(estimates.params) | inside | limit
        self.unit_terms: tuple[Transform | None, int] = None, 0
        self.unit_basis: Array | None = None
        if problem.ties_periods:
            self.unit_terms = layout.between, layout.n_units
            self.unit_basis = layout.mean_basis

    def draw(self, rng: np.random.Generator) -> tuple[Array, ...]:
        problem, point = self.estimates.problem, self.estimates.point
        unit = problem.frontier.sign * problem.frontier.unit
        return tuple(unit * part for part in problem.pattern.draw(problem, point, rng))

    def draw_given(
        self, fit: Fit, rng: np.random.Generator, changes: Mapping[str, float]
    ) -> tuple[Array, Array]:
        own = self.estimates.problem.frontier
        names = self.estimates.labels[COEFFICIENTS]
        theirs = build_frontier(fit.panel, fit.full_design, own.sign, *own.logdets)
        problem, point = self.estimates.on_other_data(theirs)
        if changes:
            moved = given_point(problem, names, changes, point)
            point = {name: moved[name] for name in point}
        drawn = problem.family.draw(problem, point, rng)
        problem.family.release()
        return drawn

    def params_like(self, fit: Fit) -> dict[str, float]:
        estimates, location = self.estimates, self._location
        # A scale that is zero there has no coefficients to compare, only its mean.
        params = {k: v for k, v in estimates.scales.items() if fit.scales[k] == 0}
        has_limit = location in fit.at_boundary and location not in fit.params
        if has_limit and location in estimates.point:
            params |= self._as_exponential()
        elif self._is_exponential and not has_limit:
            # There μ is −∞ and σᵤ is +∞; the exponential's scale is σᵤ²/|μ|.
            constant, *others = estimates.labels[estimates.problem.inefficiency.name]
            params |= {label: estimates.params[label] / 2 for label in others}
            params |= {constant: np.inf, location: -np.inf}
        return params

    def _as_exponential(self) -> dict[str, float]:
        """Of the exponential that has about the same mean in each row."""
        problem, point = self.estimates.problem, self.estimates.point
        block = problem.blocks[problem.inefficiency.name]
        means = problem.frontier.unit * problem.composed(point).mean_inefficiency()
        if not block.varies:
            return {block.label: float(means)}
        gammas = block.back @ (np.log(means) @ block.columns) / len(means)
        return dict(zip(block.labels, gammas, strict=True))

    def expected_inefficiency(self, panel: Panel) -> Array:
        """E[u] at the determinants and periods of a panel, which may be new."""
        problem, point = self.estimates.problem, self.estimates.point

        def index(name: str) -> Array:
            block = problem.blocks[name]
            first, *others = block.back @ point[name]
            return first + panel.index_columns(block.role).values @ others

        total = np.zeros(panel.layout.n_rows)
        for pair in [pair for pair in problem.pairs if pair.inefficiency in point]:
            part = problem.composed(point, pair)
            part = replace(part, scale=np.exp(index(pair.inefficiency)))
            if part.location is not None:
                part = replace(part, location=index(self._location))
            mean = part.mean_inefficiency()
            if pair == problem.within:
                mean = mean * problem.pattern.multiples(problem, point, panel.layout)
            total += mean
        return problem.frontier.unit * total

    def innovations(self, fit: Fit) -> Innovations:
        problem = self.estimates.problem
        within = problem.composed(self.estimates.point)
        squares = np.full(fit.layout.n_rows, problem.frontier.unit**2)
        values = fit.sign * fit.spatial.filtered(fit.residuals - fit.control)
        if problem.pattern.shares_draws:
            # A shared draw is all but known, so only noise is left.
            values = values + fit.spatial.filtered(fit.inefficiency.mean(TOTAL))
            spread = 0 * squares
        else:
            expected = self.expected_inefficiency(fit.panel)
            values = values + fit.spatial.filtered_inefficiency(expected)
            spread = squares * within.inefficiency_variance()
        absorb = self.unit_terms[0]
        values = values - (absorb(values) if absorb else values.mean())
        return Innovations(values, squares * within.noise_variance(), spread)


def determinant_slopes(
    estimates: Estimates, spatial: SpatialStructure
) -> DeterminantSlopes:
    packing = Packing(estimates.problem, estimates.point)
    theta = packing.pack(estimates.point)
    # Of the frontier's coefficients, only the last two can be spatial parameters.
    start = max(estimates.problem.frontier.size - 2, 0)
    labels = [k for k in spatial.parameters if k in estimates.params]
    at = partial(_response_at, packing, theta[:start], labels)
    covariance = estimates.internal_covariance[start:, start:]
    return DeterminantSlopes(theta[start:], covariance, at)


def _response_at(
    packing: Packing, of_frontier: Array, labels: list[str], rest: Array
) -> InefficiencyResponse:
    problem, point = packing.problem, packing.unpack(np.r_[of_frontier, rest])
    coefficients, slopes = {}, {}
    for pair in [pair for pair in problem.pairs if pair.inefficiency in point]:
        derivatives = problem.composed(point, pair).mean_derivatives()
        for argument, values in derivatives.items():
            if (block := problem.blocks[problem.arguments(pair)[argument]]).varies:
                coefficients[block.role] = (block.back @ point[block.name])[1:]
                in_rows = problem.in_rows(point, values, pair)
                slopes[block.role] = problem.frontier.unit * in_rows
    spatial = dict(zip(labels, problem.spatial_values(point), strict=True))
    mean = partial(_mean, problem, point)
    return InefficiencyResponse(spatial, coefficients, slopes, mean)


def _mean(problem: Problem, point: Point, shifts: Mapping[str, Array]) -> Array:
    """Each row's own E[u], once each role's index has been shifted."""
    layout, total = problem.layout, np.zeros(problem.layout.n_rows)
    for pair in [pair for pair in problem.pairs if pair.inefficiency in point]:
        by_unit = pair == problem.between or problem.pattern.by_unit
        moved = {k: layout.unit_means(v) if by_unit else v for k, v in shifts.items()}
        part, block = problem.composed(point, pair), problem.blocks[pair.inefficiency]
        index = block.values(point[block.name])
        growth = bounded_exp(index + moved.get(block.role, 0.0)) / bounded_exp(index)
        part = replace(part, scale=part.scale * growth)
        if part.location is not None:
            role = problem.blocks[problem.inefficiency.location].role
            part = replace(part, location=part.location + moved.get(role, 0.0))
        total += problem.in_rows(point, part.mean_inefficiency(), pair)
    return problem.frontier.unit * total
