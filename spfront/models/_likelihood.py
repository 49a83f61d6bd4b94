"""The results of a frontier fitted by likelihood."""

from typing import ClassVar

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._options import one_of
from ..likelihood._distributions import DISTRIBUTIONS
from ..likelihood._estimates import GAMMA_PREFIXES, Estimates
from ..likelihood._fit import estimate
from ..likelihood._problem import (
    DETERMINANTS,
    SIGMA_EFFECT,
    SIGMA_PERSISTENT,
    SIGMA_U,
    SIGMA_V,
    Problem,
    build_problem,
)
from ..report._blocks import coefficient_table, components_table
from ..report._document import Block, Facts, number
from ..spatial._logdet import LogDeterminant
from ._options import COMMON_OPTIONS
from ._summary import SummarisedFrontier

LIKELIHOOD_OPTIONS = COMMON_OPTIONS | {
    *("dist", "estimator", "z", "z_noise", "name_z", "method", "robust", "max_iter")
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
    _estimators: ClassVar[tuple[str, ...]] = ("ml", "stepwise")

    def _fit(self) -> None:
        options, panel = self._options, self._panel
        self._choose_estimator()
        names = list(self._design.names)
        if self._has_lag:
            self._logdet = LogDeterminant(panel.weights, options.method)
            names.append(f"W_{self.name_y}")
        problem = self._problem(self._logdet)
        estimates, self._multiplier = estimate(
            problem,
            panel.weights,
            names,
            self.estimator,
            options.robust,
            options.max_iter,
        )
        if self._has_lag:
            self.rho = self._multiplier.rho
        self._store_estimates(estimates, len(names), problem.n_parameters)

    def _choose_estimator(self) -> None:
        options = self._options
        self.estimator = one_of("estimator", options.estimator, self._estimators)
        self.dist, self.robust = options.dist, options.robust
        given = list(self._panel.determinants)
        if self.estimator == "stepwise" and given:
            raise InputError(
                f"estimator='stepwise' cannot take {given[0]}: its first step assumes "
                "errors with one mean and variance, and is biased when they depend on "
                "determinants. Use estimator='ml'."
            )
        if "z_persistent" in given and not options.persistent:
            raise InputError(
                "z_persistent describes persistent inefficiency, which "
                "persistent=False leaves out. Remove one of the two."
            )

    def _problem(self, logdet: LogDeterminant | None) -> Problem:
        return build_problem(
            self._panel,
            self._design,
            self._sign,
            DISTRIBUTIONS[self.dist],
            logdet,
            self._effects,
            "persistent" in getattr(self, "_accepts", ()) and self._options.persistent,
        )

    def _store_estimates(self, estimates: Estimates, k: int, n_parameters: int) -> None:
        layout, self._estimates = self._panel.layout, estimates
        effects = estimates.effect
        if effects is not None:
            if self._effects == "fixed":
                residuals = self._residuals_of(estimates.params.to_numpy())
                effects = effects + layout.between(residuals)
            self.effects = layout.by_unit(layout.unit_means(effects), "effect")
        fixed = effects if self._effects == "fixed" else 0.0
        self._store(estimates.params, estimates.cov_params, k, fixed)

        self._inefficiency = estimates.inefficiency
        self.converged, self.iterations = estimates.converged, estimates.iterations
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

        # Unlike spreg's criteria, these count the scales: models differ in them.
        self._n_parameters = n_parameters
        self._n_observations = self.n - (self._effects == "fixed") * layout.n_units
        self.logll = estimates.logll
        self.aic = 2 * n_parameters - 2 * self.logll
        self.schwarz = float(
            n_parameters * np.log(self._n_observations) - 2 * self.logll
        )
        self.title = self._title()

    def _title(self) -> str:
        kind = self._spatial_kind or "STOCHASTIC"
        how = "STEPWISE" if self.estimator == "stepwise" else "MAXIMUM LIKELIHOOD"
        return f"{how} {kind} FRONTIER{_EFFECTS_TITLES[self._effects]}"

    def _fit_facts(self) -> Facts:
        by_unit = self.robust == "cluster" or (self.robust and self._effects)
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
        return blocks
