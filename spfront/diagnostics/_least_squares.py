"""Tests from least-squares residuals: spatial dependence, unit effects and skewness."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr

from .._typing import Array, Transform
from ..data._layout import Layout
from ..distributions._statistics import chi_square, outcome, undefined, wald
from ..spatial._forms import Form
from ..spatial._weights import PanelWeights, Weights
from ._moran import column_space


class LeastSquares:
    """y on the regressors, after ``absorb`` takes out ``n_absorbed`` unit terms.

    The LM tests are Anselin, Bera, Florax and Yoon's. Taking out unit terms shrinks
    their trace in proportion, as in Debarsy and Ertur. As in spreg, the residual
    variance is corrected for degrees of freedom in a panel but not in a cross-section.
    ``is_centred`` allows for an effect in each period, by M = I − 11′/N in the traces.
    """

    def __init__(
        self,
        y: Array,
        regressors: Array,
        weights: PanelWeights,
        absorb: Transform | None = None,
        n_absorbed: int = 0,
        is_centred: bool = False,
    ) -> None:
        self._y, self._regressors, self._weights = y, regressors, weights
        self._absorb, self._n_absorbed = absorb, n_absorbed
        self.is_centred = is_centred
        self.basis = column_space(self._varying(regressors))
        self.residuals = self.unexplained(y)
        self.freedom = len(y) - n_absorbed - self.basis.shape[1]
        is_panel = weights.n_periods > 1
        divisor = max(self.freedom if is_panel or is_centred else len(y), 1)
        self._variance = self.residuals @ self.residuals / divisor
        moments = [
            one.periods * score_moments(one.weights, is_centred)
            for one in weights.blocks
        ]
        self._centre, self._trace = (1 - n_absorbed / len(y)) * np.sum(moments, axis=0)
        self._is_testable = self.freedom > 1 and self._trace > 0 and self._variance > 0

    def unexplained(self, values: Array) -> Array:
        """The residuals M·values, from the regressors and any unit terms."""
        values = self._varying(values)
        return values - self.basis @ (self.basis.T @ values)

    def added_space(self, columns: Array, rounding: Array) -> Array:
        """An orthonormal basis for the columns' residuals that exceed ``rounding``."""
        added = self.unexplained(columns)
        added *= np.linalg.norm(added, axis=0) > rounding
        return column_space(added)

    def lag_and_error_tests(self, response: float = 1.0) -> dict[str, pd.Series]:
        return {
            name: undefined() if np.isnan(statistic) else chi_square(statistic, 1)
            for name, statistic in self.lag_and_error_statistics(response).items()
        }

    def lag_and_error_statistics(self, response: float = 1.0) -> dict[str, float]:
        """The LM statistics, each χ²(1), or NaN where one is undefined.

        With the residuals e, let d = e′We/σ² and b = e′WXβ/σ². Let T = tr(W′W + W²),
        and B = ‖M·WXβ‖²/σ² for the residual maker M. Then

            lm_lag = (b + cd)²/(B + c²T)
            lm_error = d²/T
            robust_lm_lag = b²/B
            robust_lm_error = (d − cTb/B)²·B/(T(B + c²T))

        c is ``response``, the derivative of y in the errors. It is 1 unless a regressor
        is endogenous.
        """
        names = ["lm_lag", "lm_error", "robust_lm_lag", "robust_lm_error"]
        statistics = np.full(len(names), np.nan)
        if self._is_testable:
            lag, error = self._scores
            from_x, share = self._lag_information
            by_x, trace = lag - error, self._trace
            information = from_x + response**2 * trace
            statistics[0] = (by_x + response * error) ** 2 / information
            statistics[1] = error**2 / trace
            # Without regressors that vary over space, a lag and an error look the same.
            if share < 1 - 1e-10:
                statistics[2] = by_x**2 / from_x
                adjusted = error - response * trace * by_x / from_x
                statistics[3] = adjusted**2 * from_x / (trace * information)
        return dict(zip(names, statistics, strict=True))

    @property
    def has_positive_error(self) -> bool:
        """Whether the score for λ is positive once it is adjusted for a lag of y."""
        if not self._is_testable:
            return False
        return bool(self._scores[1] > self._lag_information[1] * self._scores[0])

    @cached_property
    def _lag_information(self) -> tuple[float, float]:
        """B = ‖M·WXβ‖²/σ², and the trace's share T/(B + T) of the information on ρ."""
        from_x = self._lagged_fit @ self._lagged_fit / self._variance
        return from_x, self._trace / (from_x + self._trace)

    def with_lags_of(self, x: Array) -> "LeastSquares":
        """The same regression with WX added."""
        regressors = np.hstack([self._regressors, self._added_by_lags(x)])
        terms = self._absorb, self._n_absorbed, self.is_centred
        return LeastSquares(self._y, regressors, self._weights, *terms)

    def wx_tests(self, x: Array) -> dict[str, pd.Series]:
        """Koley and Bera's tests for WX: plain, and robust to a lag of y.

        For an orthonormal basis Q of M·WX, the score is s = Q′e/σ and lm_wx = s′s. With
        h = Q′WXβ/σ, and the score g and information J of ρ, the robust test is Wald's
        on s − hg/J, whose covariance is I − hh′/J.
        """
        added = self._added_by_lags(x)
        if not added.size or not self._is_testable:
            return dict.fromkeys(["lm_wx", "robust_lm_wx"], undefined())
        deviation = np.sqrt(self._variance)
        scores, shared = (
            added.T @ v / deviation for v in (self.residuals, self._lagged_fit)
        )
        information = self._lagged_fit @ self._lagged_fit / self._variance + self._trace
        adjusted = scores - shared * self._scores[0] / information
        covariance = np.eye(len(scores)) - np.outer(shared, shared) / information
        return {
            "lm_wx": chi_square(float(scores @ scores), len(scores)),
            "robust_lm_wx": wald(adjusted, covariance),
        }

    def _added_by_lags(self, x: Array) -> Array:
        """An orthonormal basis for the part of WX that the regressors lack."""
        lagged = self._weights.lag_of_data(x)
        spreads = np.linalg.norm(lagged - lagged.mean(axis=0), axis=0)
        rounding = 1e-7 * spreads + 1e-12 * np.linalg.norm(lagged, axis=0)
        return self.added_space(lagged, rounding)

    def _varying(self, values: Array) -> Array:
        return values if self._absorb is None else values - self._absorb(values)

    @cached_property
    def _scores(self) -> Array:
        """e′Wy/σ² for ρ and e′We/σ² for λ, each less its mean under the null."""
        of_errors = self.residuals @ self._weights.lag(self.residuals)
        products = np.array([self.residuals @ self._lagged_fit + of_errors, of_errors])
        return products / self._variance - self._centre

    @cached_property
    def _lagged_fit(self) -> Array:
        """M·WXβ."""
        return self.unexplained(self._weights.lag_of_data(self._y - self.residuals))


def score_moments(weights: Weights, is_centred: bool) -> Array:
    """The mean and variance of ε′Wε for standard normal ε, or for its deviations."""
    if not is_centred:
        return np.array([0.0, weights.symmetric_trace])
    form = Form.of(weights.symmetrised).centred()
    return np.array([form.diagonal().sum(), 2 * form.inner(form)])


def unit_effects_test(residuals: Array, layout: Layout) -> tuple[pd.Series, bool]:
    """Breusch and Pagan's test, and whether the correlation within units is positive.

    LM = n²A²/(2ΣTᵢ(Tᵢ − 1)), where A = Σᵢ(Σₜeᵢₜ)²/e′e − 1.
    """
    excess = np.sum(layout.unit_sums(residuals) ** 2) / (residuals @ residuals) - 1
    pairs = np.sum(layout.unit_sizes * (layout.unit_sizes - 1.0))
    return chi_square(layout.n_rows**2 * excess**2 / (2 * pairs), 1), bool(excess > 0)


def mundlak_test(pooled: LeastSquares, x: Array, layout: Layout) -> pd.Series:
    """The Wald test that the regressors' unit means have zero coefficients.

    Its covariance is clustered by unit.
    """
    spreads = np.linalg.norm(x - x.mean(axis=0), axis=0)
    added = pooled.added_space(layout.between(x), 1e-7 * spreads)
    if not 0 < added.shape[1] < layout.n_units:
        return undefined()
    slopes = pooled.residuals @ added
    scores = layout.unit_sums(added * (pooled.residuals - added @ slopes)[:, None])
    return wald(slopes, scores.T @ scores)


def skewness_tests(residuals: Array, sign: int) -> dict[str, pd.Series]:
    """One-sided tests for the skew that the frontier needs: negative for production.

    Coelli's statistic is m₃/√(6m₂³/n), from the central moments of the residuals.
    D'Agostino's transforms the skewness to be closer to normal in small samples.
    """
    centred = residuals - residuals.mean()
    squares = centred * centred
    skew = np.mean(squares * centred) / max(squares.mean() ** 1.5, 1e-300)
    coelli = skew * np.sqrt(len(residuals) / 6)
    # SciPy's transformation needs eight values, and treats a skew of zero as one.
    is_defined = len(residuals) >= 8 and abs(skew) > 1e-10
    dagostino = stats.skewtest(residuals).statistic if is_defined else np.nan
    return {
        name: outcome(z, np.nan, ndtr(sign * z))
        for name, z in (("skew_coelli", coelli), ("skew_dagostino", dagostino))
    }
