"""The results of a frontier fitted by likelihood."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._exceptions import InputError, warn
from .._options import one_of
from .._typing import Array
from ..analysis._determinants import determinant_effects
from ..data._columns import Columns
from ..data._panel import Panel
from ..data._time import time_until
from ..diagnostics._least_squares import Transform
from ..diagnostics._likelihood_ratio import likelihood_ratio, unidentified_under_null
from ..diagnostics._remaining import Innovations
from ..diagnostics._statistics import tabulated, wald
from ..likelihood._composed import Composed
from ..likelihood._distributions import DISTRIBUTIONS
from ..likelihood._estimates import GAMMA_PREFIXES, Estimates
from ..likelihood._fit import estimate, posterior, without_inefficiency
from ..likelihood._frontier import FilteredFrontier, Frontier
from ..likelihood._inefficiency import TOTAL
from ..likelihood._problem import (
    DECAY,
    MU,
    SIGMA_EFFECT,
    SIGMA_PERSISTENT,
    SIGMA_U,
    SIGMA_V,
    WITHIN,
    Point,
    Problem,
    build_frontier,
    build_problem,
)
from ..report._blocks import statistics_table
from ..report._document import Block, Facts, number
from ..report._error_tables import error_tables
from ..spatial._logdet import LogDeterminant
from ._interface import needs_panel
from ._options import COMMON_OPTIONS
from ._summary import SummarisedFrontier

LIKELIHOOD_OPTIONS = (
    COMMON_OPTIONS
    | {"dist", "z", "z_noise", "z_mean", "name_z"}
    | {"estimator", "method", "robust", "max_iter"}
)
_EFFECTS_TITLES = {None: "", "random": " - RANDOM EFFECTS", "fixed": " - FIXED EFFECTS"}


class BaseML_Frontier(SummarisedFrontier):
    """A frontier, with or without ρ, × a distribution × a treatment of unit effects."""

    _has_lag: ClassVar[bool] = False
    _can_persist: ClassVar[bool] = False
    _estimators: ClassVar[tuple[str, ...]] = ("ml", "stepwise")

    def _fit(self) -> None:
        options, panel = self._options, self._panel
        self._choose_estimator()
        names = list(self._design.names)
        if self._has_lag:
            self._logdet = LogDeterminant(panel.weights, options.method)
            self._dependence = "lag"
            names.append(f"W_{self.name_y}")
        problem = self._problem(
            partial(self._linear_frontier, self._logdet), self._has_lag
        )
        self._estimate(problem, names)
        if self._has_lag:
            self.rho = self._multiplier.rho

    def _estimate(self, problem: Problem, names: list[str]) -> None:
        options = self._options
        estimates, self._multiplier = estimate(
            problem,
            self._panel.weights,
            names,
            self.estimator,
            options.robust,
            options.max_iter,
        )
        self._store_estimates(estimates, names, problem.n_parameters)

    def _choose_estimator(self) -> None:
        options, layout = self._options, self._panel.layout
        self.estimator = one_of("estimator", options.estimator, self._estimators)
        self.dist, self.robust = options.dist, options.robust
        given = list(self._panel.determinants)
        extras = given + ["time_decay"] * options.time_decay
        extras += ["dist='truncnormal'"] * (self.dist == "truncnormal")
        if self.estimator == "stepwise" and extras:
            raise InputError(
                f"estimator='stepwise' cannot take {extras[0]}: its steps assume "
                "errors with one mean and variance, split by a single ratio. Use "
                "estimator='ml'."
            )
        if "z_persistent" in given and not options.persistent:
            raise InputError(
                "z_persistent describes persistent inefficiency, which "
                "persistent=False leaves out. Remove one of the two."
            )
        if "z_mean" in given and self.dist != "truncnormal":
            raise InputError(
                "z_mean moves the location of a truncated normal. Add "
                "dist='truncnormal', or pass the determinants as z."
            )
        if options.time_decay and layout.n_rows == layout.n_units:
            raise needs_panel("time_decay")

    def _linear_frontier(self, logdet: LogDeterminant | None) -> Frontier:
        return build_frontier(self._panel, self._design, self._sign, logdet)

    def _filtered_frontier(self, logdet: LogDeterminant) -> Frontier:
        return FilteredFrontier(self._panel.y, self._design.values, self._sign, logdet)

    def _problem(
        self, make_frontier: Callable[[], Frontier], n_spatial: int
    ) -> Problem:
        return build_problem(
            self._panel,
            self._design,
            make_frontier,
            DISTRIBUTIONS[self.dist],
            self._effects,
            self._can_persist and self._options.persistent,
            self._options.time_decay,
            n_spatial,
        )

    def _store_estimates(
        self, estimates: Estimates, names: list[str], n_parameters: int
    ) -> None:
        layout, self._estimates = self._panel.layout, estimates
        effects = estimates.effect
        if effects is not None:
            if self._effects == "fixed":
                residuals = self._residuals_of(estimates.params.to_numpy())
                effects = effects + layout.between(residuals)
            self.effects = layout.by_unit(layout.unit_means(effects), "effect")
        fixed = effects if self._effects == "fixed" else 0.0
        self._store(estimates.params, estimates.cov_params, names, fixed)

        self._inefficiency = estimates.inefficiency
        self.converged = estimates.converged
        self.at_boundary = estimates.at_boundary
        self.warnings += estimates.doubts
        scales, gammas = estimates.scales, estimates.gammas
        self.sigma_v, self.sigma_u = scales[SIGMA_V], scales[SIGMA_U]
        self.sigma_effect = scales.get(SIGMA_EFFECT)
        self.sigma_persistent = scales.get(SIGMA_PERSISTENT)
        self.sig2 = self.sigma_v**2 + self.sigma_u**2
        self.signal_to_noise = self.sigma_u / self.sigma_v if self.sigma_v else np.inf
        self.gammas, self.gammas_noise = gammas[SIGMA_U], gammas[SIGMA_V]
        self.gammas_persistent = gammas.get(SIGMA_PERSISTENT)
        self.name_z = list(self.gammas.index[1:])
        self.decay = self.params.get(DECAY, 0.0) if self._options.time_decay else None
        self.mu, self.deltas = self._location()

        # Unlike spreg's criteria, these count the scales: models differ in them.
        self._n_parameters = n_parameters
        n_observations = self.n - (self._effects == "fixed") * layout.n_units
        self.logll = estimates.logll
        self.aic = 2 * n_parameters - 2 * self.logll
        self.schwarz = float(n_parameters * np.log(n_observations) - 2 * self.logll)
        self.title = self._title()

    def _location(self) -> tuple[float | None, pd.Series | None]:
        """A truncated normal's mean location, and the coefficients of its index."""
        problem, point = self._estimates.problem, self._estimates.point
        if MU not in point:
            return (-np.inf if MU in self.at_boundary else None), None
        index, values = problem.indexes[MU], problem.reports[MU](point[MU]).values
        mean = problem.frontier.unit * np.mean(index.values(point[MU]))
        return float(mean), pd.Series(values, index=index.names, name="delta")

    def determinant_effects(self) -> pd.DataFrame:
        """The mean effect of each determinant on expected inefficiency.

        ``direct`` is the effect of a unit's determinant on its own total inefficiency,
        and ``indirect`` that on all the other units', through the multiplier. A
        variable in several of ``z``, ``z_mean`` and ``z_persistent`` gets the sum of
        its effects. Dummies are treated as continuous.

        Returns
        -------
        DataFrame
            By variable: ``direct``, ``indirect`` and ``total``, each with ``_se``
            (by the delta method) and ``_p``.

        Examples
        --------
        >>> import spfront
        >>> rice = spfront.examples.load_rice_farms()
        >>> model = spfront.ML_LagFrontier.from_formula(**rice.arguments, z=rice.z)
        >>> model.determinant_effects()["total"].round(2).to_dict()
        {'owner': 0.06, 'family_share': 0.03, 'high_wage': -0.07}
        """
        return determinant_effects(self._estimates, self._multiplier)

    def inefficiency_test(self) -> pd.Series:
        """The likelihood-ratio test against the same model with no inefficiency.

        Returns
        -------
        Series
            As from ``lr_test``.

        Examples
        --------
        >>> import spfront
        >>> sample = spfront.dgp.simulate(1000)
        >>> test = spfront.ML_Frontier(sample.y, sample.x).inefficiency_test()
        >>> bool(test["p_value"] < 0.01)
        True
        """
        if self.estimator != "ml" or self._dependence == "inefficiency":
            raise InputError(
                "This test needs estimator='ml', and a model whose spatial part exists "
                "without inefficiency."
            )
        logll, size = without_inefficiency(
            self._estimates.problem, self._options.max_iter
        )
        n_scales, df = (
            1 + (self.sigma_persistent is not None),
            self._n_parameters - size,
        )
        if df > n_scales:
            warn(unidentified_under_null("inefficiency's determinants and shape"))
        return likelihood_ratio(self.logll - logll, df, n_scales)

    @property
    def mundlak_test(self) -> pd.Series:
        """The Wald test that the unit means add nothing, so random effects will do.

        It has the ``statistic``, ``df`` and ``p_value``, and needs ``mundlak=True``.
        """
        means = [k for term, k in self._design.positions.items() if term.is_mean]
        if not means:
            raise AttributeError(
                "mundlak_test needs a random-effects model fitted with mundlak=True, "
                "and a regressor that varies both within and between units."
            )
        return wald(self.betas[means, 0], self.vm[np.ix_(means, means)])

    @property
    def _likelihood_shortfall(self) -> float:
        """How far an approximate ``logll`` is thought to lie below the exact one."""
        return 0.0

    @property
    def _method_title(self) -> str:
        return "STEPWISE" if self.estimator == "stepwise" else "MAXIMUM LIKELIHOOD"

    def _title(self) -> str:
        kind = self._spatial_kind or "STOCHASTIC"
        ending = (
            _EFFECTS_TITLES[self._effects] + " - TIME DECAY" * self._options.time_decay
        )
        return f"{self._method_title} {kind} FRONTIER{ending}"

    def _fit_facts(self) -> Facts:
        by_unit = self.robust == "cluster" or (
            self.robust and (self._effects or self._options.time_decay)
        )
        errors = "clustered" if by_unit else "White" if self.robust else "Hessian"
        if SIGMA_V in self.at_boundary and self.estimator == "ml":
            errors = "see warning"
        left = [
            ("Inefficiency", DISTRIBUTIONS[self.dist].label),
            ("Log likelihood", number(self.logll, 4)),
            ("Standard errors", errors),
        ]
        right = [
            ("Akaike info criterion", f"{self.aic:.3f}"),
            ("Schwarz criterion", f"{self.schwarz:.3f}"),
            ("Converged", "yes" if self.converged else "NO"),
        ]
        return Facts([], left, right)

    def _error_blocks(self) -> list[Block]:
        blocks = error_tables(self._estimates, self.signal_to_noise)
        if any(term.is_mean for term in self._design.terms):
            test = tabulated({"mundlak": self.mundlak_test})
            caption = "A small probability favours fixed effects, or keeping the means."
            blocks.append(
                statistics_table("RANDOM AGAINST FIXED EFFECTS", test, caption)
            )
        return blocks

    def _simulated_errors(self, rng: np.random.Generator) -> Array:
        problem = self._estimates.problem
        noise, inefficiency = problem.drawn(self._estimates.point, rng)
        return self._sign * problem.frontier.unit * self._composed(noise, inefficiency)

    def _composed(self, noise: Array, inefficiency: Array) -> Array:
        return noise - inefficiency

    def _drawn_with(self, other: Self, rng: np.random.Generator) -> tuple[Array, Array]:
        drawn = posterior(*self._with_parameters_of(other))[0].draw(rng)
        return drawn, drawn

    @property
    def _is_exponential_limit(self) -> bool:
        """Whether a truncated normal has been fitted as its limit."""
        return self._estimates.problem.distribution.name != self.dist

    @property
    def _options_of_replicates(self) -> dict[str, Any]:
        return {"dist": self._estimates.problem.distribution.name}

    def _params_of(self, other: Self) -> pd.Series:
        params = other._all_params.copy()
        # A scale that is zero here has no coefficients to compare, only its mean.
        for name in self._estimates.scales.keys() & set(self.at_boundary):
            params[name] = other._estimates.scales[name]
        if other._is_exponential_limit and other.sigma_u:
            # There μ is −∞ and σᵤ is +∞; the exponential's scale is σᵤ²/|μ|.
            labels = [GAMMA_PREFIXES[SIGMA_U] + name for name in other.gammas.index]
            if len(labels) > 1:
                params[labels[1:]] /= 2
            params[labels[0] if len(labels) > 1 else SIGMA_U] = np.inf
            params[MU] = -np.inf
        return params

    def _with_parameters_of(self, other: Self) -> tuple[Problem, Point]:
        theirs = other._estimates.problem.frontier
        if isinstance(theirs, FilteredFrontier) and theirs.logdet:
            return other._estimates.on_other_data(
                self._filtered_frontier(theirs.logdet)
            )
        return other._estimates.on_other_data(self._linear_frontier(theirs.logdet))

    def _expected_inefficiency(self, panel: Panel) -> Array:
        layout = panel.layout

        def index(role: str, coefficients: pd.Series) -> Array:
            columns = panel.determinants.get(role, Columns.empty(layout.n_rows)).values
            return coefficients.iloc[0] + columns @ coefficients.to_numpy()[1:]

        family, mean = self._estimates.problem.distribution, np.zeros(layout.n_rows)
        if self.sigma_u:
            location = None if self.deltas is None else index("z_mean", self.deltas)
            scale = np.exp(index("z", self.gammas))
            mean = Composed(family, None, scale, location).mean_inefficiency()
        if self.decay:
            remaining = time_until(layout.periods, self._panel.layout.periods)
            mean = mean * np.exp(self.decay * remaining[layout.period_codes])
        if self.sigma_persistent:
            mean = mean + family.mean * np.exp(
                index("z_persistent", self.gammas_persistent)
            )
        return mean

    @property
    def _unit_terms(self) -> tuple[Transform | None, int]:
        layout = self._panel.layout
        if self._effects or self._options.time_decay:
            return layout.between, layout.n_units
        return None, 0

    def _innovations(self) -> Innovations:
        problem, point = self._estimates.problem, self._estimates.point
        within, ones = problem.composed(point, WITHIN), np.ones(self.n)
        noise = (
            ones
            * (0.0 if within.noise is None else problem.frontier.unit * within.noise)
            ** 2
        )
        values = self._sign * self._filtered(self._residuals)
        if self._options.time_decay:
            values, spread = values + self._inefficiency.mean(TOTAL), 0 * ones
        else:
            values = values + self._expected_inefficiency(self._panel)
            spread = ones * problem.frontier.unit**2 * within.inefficiency_variance()
        absorb, n_absorbed = self._unit_terms
        values = values - (absorb(values) if absorb else values.mean())
        if self._dependence == "inefficiency":
            return Innovations(values, spread, 1 - n_absorbed / self.n, noise=noise)
        return Innovations(
            values, spread + noise, 1 - n_absorbed / self.n, self.vm[-1, -1]
        )

    def _filtered(self, residuals: Array) -> Array:
        """With any spatial structure of the errors taken out."""
        if self._dependence == "lag":
            return residuals
        return residuals - self._multiplier.rho * self._panel.weights.lag(residuals)
