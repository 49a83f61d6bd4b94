"""The results of a frontier fitted by likelihood."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._options import one_of
from ..diagnostics._statistics import wald
from ..likelihood._distributions import DISTRIBUTIONS
from ..likelihood._estimates import GAMMA_PREFIXES, Estimates
from ..likelihood._fit import estimate
from ..likelihood._frontier import Frontier
from ..likelihood._problem import (
    DECAY,
    DETERMINANTS,
    MU,
    SHAPES,
    SIGMA_EFFECT,
    SIGMA_PERSISTENT,
    SIGMA_U,
    SIGMA_V,
    Problem,
    build_frontier,
    build_problem,
)
from ..report._blocks import coefficient_table, components_table, statistics_table
from ..report._document import Block, Facts, number
from ..spatial._logdet import LogDeterminant
from ._interface import needs_panel
from ._options import COMMON_OPTIONS
from ._summary import SummarisedFrontier

LIKELIHOOD_OPTIONS = COMMON_OPTIONS | {
    *(
        "dist",
        "estimator",
        "z",
        "z_noise",
        "z_mean",
        "name_z",
        "method",
        "robust",
        "max_iter",
    )
}
_EFFECTS_TITLES = {None: "", "random": " - RANDOM EFFECTS", "fixed": " - FIXED EFFECTS"}
_DETERMINANT_TITLES = {
    SIGMA_V: "DETERMINANTS OF NOISE",
    SIGMA_U: "DETERMINANTS OF INEFFICIENCY",
    SIGMA_PERSISTENT: "DETERMINANTS OF PERSISTENT INEFFICIENCY",
}


class BaseML_Frontier(SummarisedFrontier):
    """A frontier, with or without ρ, × a distribution × a treatment of unit effects."""

    _has_lag: ClassVar[bool] = False
    _can_persist: ClassVar[bool] = False
    _estimators: ClassVar[tuple[str, ...]] = ("ml", "stepwise")

    is_composite = False

    def _fit(self) -> None:
        options, panel = self._options, self._panel
        self._choose_estimator()
        names = list(self._design.names)
        if self._has_lag:
            self._logdet = LogDeterminant(panel.weights, options.method)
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
        self.decay = self.params.get(DECAY) if self._options.time_decay else None
        self.mu, self.deltas = self._location()

        # Unlike spreg's criteria, these count the scales: models differ in them.
        self._n_parameters = n_parameters
        self._n_observations = self.n - (self._effects == "fixed") * layout.n_units
        self.logll = estimates.logll
        self.aic = 2 * n_parameters - 2 * self.logll
        self.schwarz = float(
            n_parameters * np.log(self._n_observations) - 2 * self.logll
        )
        self.title = self._title()

    def _location(self) -> tuple[float | None, pd.Series | None]:
        """A truncated normal's mean location, and the coefficients of its index."""
        problem, point = self._estimates.problem, self._estimates.point
        if MU not in point:
            return (-np.inf if MU in self.at_boundary else None), None
        index, values = problem.indexes[MU], problem.reports[MU](point[MU]).values
        mean = problem.frontier.unit * np.mean(index.values(point[MU]))
        return float(mean), pd.Series(values, index=index.names, name="delta")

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
            self.robust and (self._effects or self.decay)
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
        estimates = self._estimates
        values = estimates.scales | {"signal_to_noise": self.signal_to_noise}
        blocks: list[Block] = [
            components_table(values, estimates.scale_errors, self.at_boundary)
        ]
        errors = pd.Series(np.sqrt(np.abs(np.diag(self.cov_params))), self.params.index)
        for scale, gammas in estimates.gammas.items():
            if len(gammas) > 1 and scale not in self.at_boundary:
                labels = [GAMMA_PREFIXES[scale] + name for name in gammas.index]
                table = coefficient_table(
                    _DETERMINANT_TITLES[scale],
                    list(gammas.index),
                    gammas.to_numpy(),
                    errors[labels].to_numpy(),
                    f"Effects of {DETERMINANTS[scale]} on ln({scale}). The {scale} "
                    "above is its mean.",
                )
                blocks.append(table)
        if any(term.is_mean for term in self._design.terms):
            test = self.mundlak_test.to_frame("Mundlak").T
            caption = "A small probability favours fixed effects, or keeping the means."
            blocks.append(
                statistics_table("RANDOM AGAINST FIXED EFFECTS", test, caption)
            )
        shapes = [label for label in self.params.index[self.k :] if _is_shape(label)]
        if shapes:
            caption = "mu or delta: the truncated normal's location. " * (
                self.deltas is not None
            )
            caption += "decay > 0: inefficiency falls over time." * (
                self.decay is not None
            )
            shown = self.params[shapes].to_numpy(), errors[shapes].to_numpy()
            blocks.append(
                coefficient_table("SHAPE OF INEFFICIENCY", shapes, *shown, caption)
            )
        return blocks


def _is_shape(label: str) -> bool:
    return label in SHAPES or label.startswith("delta_")
