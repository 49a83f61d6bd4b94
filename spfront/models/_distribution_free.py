"""What the distribution-free frontiers share."""

from typing import ClassVar, Self

import numpy as np
import pandas as pd

from .._typing import Array
from ..data._design import refuse_repeated_names
from ..diagnostics._least_squares import Transform
from ..diagnostics._remaining import Innovations
from ..likelihood._covariance import covariance_root
from ..likelihood._inefficiency import TOTAL
from ..moments._benchmark import DistanceFromBest, EffectErrors
from ..moments._unit_terms import UnitTerms
from ..moments._within import WithinFit
from ..report._document import Fact
from ._summary import SummarisedFrontier

# The least share of the estimated effects' variance that is taken to be real.
_LEAST_SIGNAL = 0.05


class BaseDistributionFree(SummarisedFrontier):
    """A fixed-effects frontier with inefficiency measured from the best unit."""

    _effects: ClassVar[str | None] = "fixed"
    _efficiency_caption = "Relative to the best unit: exp(alpha_i - max alpha)."
    _inefficiency: DistanceFromBest
    r2: float
    sigma_v: float

    # There is no likelihood, and no distribution of inefficiency.
    logll = aic = schwarz = None
    sigma_u = signal_to_noise = gammas = sigma_effect = sigma_persistent = None

    def _store_fit(
        self,
        fit: WithinFit,
        terms: UnitTerms,
        regressors: Array,
        params: pd.Series,
        covariance: Array,
        held: dict[str, float] | None = None,
    ) -> None:
        """``params`` start with the coefficients of ``regressors``; ``held`` follow."""
        layout = self._panel.layout
        names = [*params.index, *(held or ())]
        refuse_repeated_names(names)
        self._terms_fitted, effects = (
            terms,
            terms.fit(self._residuals_of(fit.coefficients)),
        )
        cov_params = pd.DataFrame(covariance, index=params.index, columns=params.index)
        self._store(params.rename("estimate"), cov_params, names, effects, held)
        self.effects = layout.by_unit(layout.unit_means(self._row_effects), "effect")
        self.converged, self.robust = fit.converged, self._options.robust
        self.warnings += fit.doubts
        self._freedom = fit.degrees_of_freedom

        loadings = terms.fit(regressors) @ covariance_root(fit.covariance)
        errors = EffectErrors(terms, fit.variance, loadings)
        performance = self._sign * self._row_effects
        self._inefficiency = DistanceFromBest(
            layout, performance, errors, self._options.trim
        )

    def _efficiency_columns(self, estimator: str, level: float) -> dict[str, Array]:
        columns = super()._efficiency_columns(estimator, level)
        return columns | {"rank": self._inefficiency.ranks()}

    @property
    def _degrees_of_freedom(self) -> int:
        return self._freedom

    @property
    def _unit_terms(self) -> tuple[Transform | None, int]:
        return self._terms_fitted.fit, self._terms_fitted.n_parameters

    def _innovations(self) -> Innovations:
        share = 1 - self._terms_fitted.n_parameters / self.n
        variances = np.full(self.n, self.sigma_v**2)
        rho_variance = self.vm[-1, -1] if self._logdet else 0.0
        return Innovations(
            self._whitened(self._residuals), variances, share, rho_variance
        )

    def _whitened(self, residuals: Array) -> Array:
        return residuals

    def _simulated_errors(self, rng: np.random.Generator) -> Array:
        return self.sigma_v * rng.standard_normal(self.n)

    def _drawn_with(self, other: Self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Only the order of these draws is used, for the ranks.

        Noise spreads the estimated effects out, so a replicate's error reorders them
        less than it would the true ones. It is enlarged to make up for that.
        """
        effects = -self._sign * self._row_effects
        error = -self._sign * other._row_effects - effects
        rows = self._panel.layout.period_rows
        noise, total = (sum(v[one].var() for one in rows) for v in (error, effects))
        drawn = effects + error / np.sqrt(max(1 - noise / total, _LEAST_SIGNAL))
        drawn -= drawn.min()
        return drawn, drawn

    def _inefficiency_limits(self, level: float) -> tuple[Array, Array]:
        quantile, tail = self._inefficiency.quantile, (1 - level) / 2
        return quantile(tail, TOTAL), quantile(1 - tail, TOTAL)

    def _shared_facts(self) -> list[Fact]:
        return [
            ("R-squared", f"{self.r2:.4f}"),
            ("Standard errors", "clustered" if self.robust else "classical"),
        ]


def r_squared(y: Array, residuals: Array) -> float:
    return float(1 - np.sum(residuals**2) / np.sum((y - y.mean()) ** 2))
