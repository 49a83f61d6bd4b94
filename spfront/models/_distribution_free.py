"""What the distribution-free frontiers share."""

from typing import ClassVar

import numpy as np
import pandas as pd

from .._typing import Array
from ..data._design import refuse_repeated_names
from ..likelihood._covariance import covariance_root
from ..moments._benchmark import DistanceFromBest, EffectErrors
from ..moments._unit_terms import UnitTerms
from ..moments._within import WithinFit
from ..report._document import Fact
from ._summary import SummarisedFrontier


class BaseDistributionFree(SummarisedFrontier):
    """A fixed-effects frontier with inefficiency measured from the best unit."""

    _effects: ClassVar[str | None] = "fixed"
    _efficiency_caption = "Relative to the best unit: exp(alpha_i - max alpha)."
    _inefficiency: DistanceFromBest
    r2: float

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
        self._row_effects = terms.fit(self._residuals_of(fit.coefficients))
        cov_params = pd.DataFrame(covariance, index=params.index, columns=params.index)
        self._store(
            params.rename("estimate"), cov_params, names, self._row_effects, held
        )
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

    def _shared_facts(self) -> list[Fact]:
        return [
            ("R-squared", f"{self.r2:.4f}"),
            ("Standard errors", "clustered" if self.robust else "classical"),
        ]


def r_squared(y: Array, residuals: Array) -> float:
    return float(1 - np.sum(residuals**2) / np.sum((y - y.mean()) ** 2))
