"""The part of a spatial lag that comes from absent neighbours, by regression.

Row i lacks Σⱼ wᵢⱼvⱼ over its absent neighbours j. Any fixed substitute leaves a
remainder that is correlated with the row's regressors, since neighbours are alike, and
that biases ρ. So each observed neighbour is held out in turn, and its vⱼ is regressed,
with the weight wᵢⱼ, on what row i would still know: its own regressors, and the means
of those and of v over its other observed neighbours. If rows are missing at random, the
prediction's error is then uncorrelated with the regressors. This is the method known as
regression calibration.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .._weights import PanelWeights

# A column is spanned by others if they leave less than this share of its sum of squares
# unexplained.
_SPANNED = 1e-11
# Rows that share an absent neighbour have correlated errors. The correlation is
# positive if the slope on the neighbours' mean is zero, and negative at the fitted
# slope. To second order in ρ, it is zero at half the fitted slope if x explains most of
# y, and at three quarters if x explains nothing. So the slope is reduced by this share
# times 1 − R². That last factor leaves trends and common shocks as they are.
_DAMPING = 0.4


class Lag(NamedTuple):
    """For each column: its predicted spatial lag, and the slope of an absent neighbour
    on the mean of the observed ones.

    ``errors`` is the covariance of the lags' prediction errors, as a mean over the
    rows. ``error_products[a, b]`` is the sum over the rows of the lag of column a times
    the prediction error in the lag of column b.
    """

    values: Array
    slope: Array
    errors: Array
    error_products: Array


class _OnLinks(NamedTuple):
    """Columns with the value ownᵢ − wᵢⱼ·removedⱼ/oᵢ + targetⱼ on the link from i to j.

    oᵢ is the weight of i's other observed neighbours. ``summed`` is the last two terms'
    sum over i's links, with their weights. This form avoids an array with an entry for
    each link.
    """

    own: Array
    removed: Array
    target: Array
    summed: Array


class Calibration:
    """Regression calibration for the observed ``rows`` of ``whole``.

    ``covariates`` are their exogenous columns. ``observed`` and ``absent`` are each
    row's total weight on neighbours of the two kinds.
    """

    def __init__(self, whole: PanelWeights, rows: Array, covariates: Array) -> None:
        self._whole, self._rows = whole, rows
        self._periods = np.searchsorted(whole.starts, rows, "right") - 1
        centred = covariates - covariates.mean(axis=0)
        sizes = np.sqrt(np.mean(centred**2, axis=0))
        varies = sizes > 1e-9 * np.abs(covariates).max(axis=0, initial=0)
        self._covariates = centred[:, varies] / sizes[varies]
        ones = np.ones((len(rows), 1))
        self.observed = self._lag(ones)
        self.absent = np.maximum(whole.row_sums[rows, None] - self.observed, 0)

    @property
    def absent_share(self) -> float:
        """The share of the observed rows' total weight that falls on
        absent neighbours."""
        return float(self.absent.sum() / ((self.absent + self.observed).sum() or 1.0))

    def lag(self, values: Array) -> Lag:
        """W times the columns, with the absent neighbours' values predicted.

        In row i this is Σⱼ wᵢⱼvⱼ over the observed j, plus mᵢ(γv̄ᵢ + fᵢ′δ). Here mᵢ is
        the weight of the absent neighbours, v̄ᵢ is the mean of the observed ones, and
        fᵢ holds a constant, the covariates and their neighbours' means. γ is the
        least-squares slope after ``_DAMPING``, and δ is fitted given γ.
        """
        centre = values.mean(axis=0)
        values = values - centre
        means, target, predictors = self._forms(values)
        features, whiten, known = self._features
        of_means, of_target = (
            whiten.T @ self._products(features, one) for one in (means, target)
        )

        squares = self._products(means, means) - of_means.T @ of_means
        products = self._products(means, target) - of_means.T @ of_target
        totals = self._products(target, target) - of_target.T @ of_target
        size = squares.diagonal()
        is_new = size > _SPANNED * np.sum(self.observed * values**2, axis=0)
        fitted = is_new * products.diagonal() / np.where(is_new, size, 1.0)
        explained = fitted * products.diagonal() / np.maximum(totals.diagonal(), 1e-300)
        slope = fitted * (1 - _DAMPING * (1 - np.minimum(explained, 1)))
        predicted = slope * predictors + known @ (of_target - slope * of_means)
        error_products = products - squares * slope
        errors = totals - products.T * slope - slope[:, None] * error_products
        reach = np.sum(self.absent * (self.observed + self.absent * slope), axis=0)
        total = self.observed.sum() or 1.0
        lagged = self._lag(values) + self.absent * predicted
        return Lag(
            lagged + (self.observed + self.absent) * centre,
            slope,
            errors * self._absent_squares / total,
            reach[:, None] * error_products / total,
        )

    def _forms(self, values: Array) -> tuple[_OnLinks, _OnLinks, Array]:
        """The other neighbours' mean; the held-out value; and all the neighbours' mean.

        A row with no other neighbour has its period's mean in their place.
        """
        common = period_means(values, self._periods)[self._periods]
        own, zeros = values - common, np.zeros_like(values)
        sums, shares = self._lag(own), self._inverse_others
        removed = -shares * self._lag(own, power=2)
        return (
            _OnLinks(common + shares * sums, own, zeros, removed),
            _OnLinks(common, zeros, own, sums),
            common + sums / np.where(self.observed > 0, self.observed, 1.0),
        )

    @cached_property
    def _features(self) -> tuple[_OnLinks, Array, Array]:
        """A constant, the covariates and their neighbours' means: on the links, the map
        that makes them orthonormal there, and the same columns for an absent link."""
        means, _, predictors = self._forms(self._covariates)
        own = np.hstack([np.ones((len(self._rows), 1)), self._covariates])
        plain = _OnLinks(own, *[np.zeros_like(own)] * 3)
        features = _OnLinks(*map(np.hstack, zip(plain, means, strict=True)))
        sizes, axes = np.linalg.eigh(self._products(features, features))
        kept = sizes > _SPANNED * sizes[-1]
        whiten = axes[:, kept] / np.sqrt(sizes[kept])
        return features, whiten, np.hstack([own, predictors]) @ whiten

    def _products(self, a: _OnLinks, b: _OnLinks) -> Array:
        """Σᵢⱼ wᵢⱼaᵢⱼbᵢⱼ over the observed links."""
        first, second, third = self._column_sums
        return (
            a.own.T @ (self.observed * b.own + b.summed)
            + a.summed.T @ b.own
            + a.removed.T @ (third * b.removed - second * b.target)
            + a.target.T @ (first * b.target - second * b.removed)
        )

    @cached_property
    def _column_sums(self) -> list[Array]:
        """Σᵢ wᵢⱼᵏ/oᵢᵏ⁻¹ for k = 1, 2, 3."""
        shares = self._inverse_others
        return [self._lag(shares ** (k - 1), k, transposed=True) for k in (1, 2, 3)]

    @cached_property
    def _inverse_others(self) -> Array:
        """1/oᵢ, or zero for a row with one observed neighbour or none.

        oᵢ = Σⱼwᵢⱼ − Σⱼwᵢⱼ²/Σⱼwᵢⱼ over the observed j. It leaves out a link of average
        weight, so it is exact if a row's weights are equal.
        """
        total = np.where(self.observed > 0, self.observed, 1.0)
        others = self.observed - self._observed_squares / total
        return np.divide(1, others, out=0 * others, where=others > 1e-9 * total)

    @cached_property
    def _observed_squares(self) -> Array:
        return self._lag(np.ones_like(self.observed), power=2)

    @cached_property
    def _absent_squares(self) -> float:
        """The mean over rows of Σⱼ wᵢⱼ² for the absent j."""
        squares = self._whole.per_row(lambda w: w.elementwise(2).sum(axis=1))
        return max(float(squares[self._rows].mean() - self._observed_squares.mean()), 0)

    def _lag(self, values: Array, power: int = 1, transposed: bool = False) -> Array:
        """Σⱼ wᵢⱼᵖvⱼ over the observed rows j, where p is ``power``."""
        padded = np.zeros((self._whole.n_rows, values.shape[1]))
        padded[self._rows] = values
        return self._whole.apply(
            lambda w, v: (
                (w.elementwise(power).T if transposed else w.elementwise(power)) @ v
            ),
            padded,
        )[self._rows]


def period_means(values: Array, periods: Array) -> Array:
    """Each period's mean. The rows must be sorted by period, and no period may be
    empty.
    """
    starts = np.flatnonzero(np.diff(periods, prepend=-1))
    return np.add.reduceat(values, starts) / np.diff([*starts, len(periods)])[:, None]
