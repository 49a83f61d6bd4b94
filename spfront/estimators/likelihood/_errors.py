"""The fitted distribution of a composed error."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array, Transform
from ...data._panel import Panel
from ...data.periods._time import time_until
from ...distributions._composed import Composed
from ...fit._fit import Fit
from ...fit._inefficiency import TOTAL
from ...fit._labels import DECAY, MU, SIGMA_PERSISTENT, SIGMA_U
from ...fit._options import Options
from ...fit._protocols import Innovations
from ..problem._build import build_frontier
from ..problem._estimates import Estimates
from ..problem._given import given_point
from ..problem._problem import COEFFICIENTS, WITHIN
from ._engine import Engine


class ComposedErrors:
    def __init__(self, estimates: Estimates, options: Options, engine: Engine) -> None:
        self.estimates, self._engine = estimates, engine
        problem, layout = estimates.problem, estimates.problem.layout
        self._is_exponential_limit = problem.distribution.name != options.dist
        self.replicate_options: dict[str, Any] = {}
        if options.start:
            # Replicates climb from the estimates, to stay with the chosen maximum.
            inside = {k: v for k, v in estimates.scales.items() if v > 0}
            limit = {MU: -np.inf} if self._is_exponential_limit else {}
            self.replicate_options["start"] = dict(estimates.params) | inside | limit
        self.unit_terms: tuple[Transform | None, int] = None, 0
        self.unit_basis: Array | None = None
        if problem.effects or DECAY in problem.indexes:
            self.unit_terms = layout.between, layout.n_units
            self.unit_basis = layout.mean_basis

    def draw(self, rng: np.random.Generator) -> tuple[Array, ...]:
        problem = self.estimates.problem
        unit = problem.frontier.sign * problem.frontier.unit
        return tuple(unit * part for part in problem.drawn(self.estimates.point, rng))

    def draw_given(
        self, fit: Fit, rng: np.random.Generator, changes: Mapping[str, float]
    ) -> tuple[Array, Array]:
        own = self.estimates.problem.frontier
        theirs = build_frontier(fit.panel, fit.full_design, own.sign, *own.logdets)
        problem, point = self.estimates.on_other_data(theirs)
        if changes:
            moved = given_point(
                problem, self.estimates.labels[COEFFICIENTS], changes, point
            )
            point = {name: moved[name] for name in point}
        return self._engine.drawn(problem, point, rng)

    def params_like(self, fit: Fit) -> dict[str, float]:
        estimates = self.estimates
        # A scale that is zero there has no coefficients to compare, only its mean.
        params = {k: v for k, v in estimates.scales.items() if fit.scales[k] == 0}
        has_limit = MU in fit.at_boundary and MU not in fit.params
        if has_limit and MU in estimates.point:
            params |= self._as_exponential()
        elif (
            self._is_exponential_limit and SIGMA_U in estimates.point and not has_limit
        ):
            # There μ is −∞ and σᵤ is +∞; the exponential's scale is σᵤ²/|μ|.
            constant, *others = estimates.labels[SIGMA_U]
            params |= {label: estimates.params[label] / 2 for label in others}
            params |= {constant: np.inf, MU: -np.inf}
        return params

    def _as_exponential(self) -> dict[str, float]:
        """Of the exponential that has about the same mean in each row."""
        problem, point = self.estimates.problem, self.estimates.point
        index, labels = problem.indexes[SIGMA_U], self.estimates.labels[SIGMA_U]
        means = (
            problem.frontier.unit * problem.composed(point, WITHIN).mean_inefficiency()
        )
        if not index.varies:
            return {SIGMA_U: float(means)}
        gammas = index.back @ (np.log(means) @ index.columns) / len(means)
        return dict(zip(labels, gammas, strict=True))

    def expected_inefficiency(self, panel: Panel) -> Array:
        layout, estimates = panel.layout, self.estimates

        def index(role: str, coefficients: pd.Series) -> Array:
            columns = panel.index_columns(role).values
            return coefficients.iloc[0] + columns @ coefficients.to_numpy()[1:]

        family = estimates.problem.composed(estimates.point, WITHIN).distribution
        mean = np.zeros(layout.n_rows)
        if SIGMA_U in estimates.point:
            deltas = estimates.location[1]
            location = None if deltas is None else index("z_mean", deltas)
            scale = np.exp(index("z", estimates.gammas[SIGMA_U]))
            mean = Composed(family, None, scale, location).mean_inefficiency()
        if estimates.labels.get(DECAY):
            remaining = time_until(layout.periods, estimates.problem.layout.periods)
            factors = np.exp(estimates.params[DECAY] * remaining)
            mean = mean * factors[layout.period_codes]
        if SIGMA_PERSISTENT in estimates.point:
            scale = np.exp(index("z_persistent", estimates.gammas[SIGMA_PERSISTENT]))
            mean = mean + family.mean * scale
        return mean

    def innovations(self, fit: Fit) -> Innovations:
        problem = self.estimates.problem
        within = problem.composed(self.estimates.point, WITHIN)
        squares = np.full(fit.layout.n_rows, problem.frontier.unit**2)
        noise = squares * (0.0 if within.noise is None else within.noise) ** 2
        values = fit.sign * fit.spatial.filtered(fit.residuals - fit.control)
        if problem.shares_draws:
            values = values + fit.spatial.filtered(fit.inefficiency.mean(TOTAL))
            spread = 0 * squares
        else:
            expected = self.expected_inefficiency(fit.panel)
            values = values + fit.spatial.filtered_inefficiency(expected)
            spread = squares * within.inefficiency_variance()
        absorb = self.unit_terms[0]
        values = values - (absorb(values) if absorb else values.mean())
        return Innovations(values, noise, spread)
