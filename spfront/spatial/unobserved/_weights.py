"""The weights of the observed rows, where the other rows exist too."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._typing import Array
from .._weights import PanelWeights, SharedWeights, Weights, row_standardised
from ._calibration import Calibration, Lag, period_means
from ._pattern import MissingPattern


class Imputation:
    """Predicts the unobserved rows from the observed ones, for one W.

    ``effects`` is the model's kind of unit effect. With fixed effects the lags use each
    unit's level without shrinkage, so that adding a constant to a unit's rows changes
    no estimate.
    """

    def __init__(
        self,
        whole: PanelWeights,
        gaps: MissingPattern,
        covariates: Array,
        effects: str | None,
    ) -> None:
        self.whole, self.gaps, self.effects = whole, gaps, effects
        self._shrink = effects != "fixed"
        self._covariates, self._seen = covariates, gaps.rows_of_seen_units
        self._latest: tuple[Array, Lag] | None = None

    def lag(self, columns: Array) -> Lag:
        """Wa + Wd, for the units' levels a and the deviations d from them."""
        latest = self._latest
        if latest and np.array_equal(latest[0], columns):
            return latest[1]
        levels, deviations = self._split(columns, self._shrink)
        lag = self.of_deviations.lag(deviations)
        # An absent row's deviation includes the error in its unit's level, while an
        # observed row's has lost that much variance: hence (T + 1)/(T − 1).
        size = self.gaps.mean_size
        errors = lag.errors * (1 if self._shrink else (size + 1) / max(size - 1, 1))
        if self.gaps.is_seen.all():
            persistent = self.whole.lag(levels)[self.gaps.rows]
        else:
            persistent, _, error_variance, _ = self._of_levels.lag(levels[self._seen])
            persistent = persistent[np.searchsorted(self._seen, self.gaps.rows)]
            errors = errors + self._shrink * error_variance
        found = lag._replace(values=lag.values + persistent, errors=errors)
        self._latest = columns.copy(), found
        return found

    def filled(self, columns: Array) -> Array:
        """The columns for all the rows. An absent row gets its unit's level, its
        period's mean and a share of its neighbours' deviations from those.
        """
        gaps, (levels, deviations) = self.gaps, self._split(columns, True)
        common = period_means(deviations, gaps.periods[gaps.rows])[gaps.periods]
        own = self._from_neighbours(deviations - common[gaps.rows], gaps.rows)
        if not gaps.is_seen.all():
            levels = self._from_neighbours(levels[self._seen], self._seen)
        result = levels + common + own
        # A column without negative values, such as inefficiency, gets none.
        result = np.maximum(result, np.where(columns.min(axis=0) < 0, -np.inf, 0.0))
        result[gaps.rows] = columns
        return result

    def drawn(self, values: Array, rng: np.random.Generator) -> Array:
        """A draw for all the rows. An absent row gets its prediction plus the residual
        of a random observed row.
        """
        gaps, columns = self.gaps, values[:, None]
        deviations = self._split(columns, True)[1]
        periods = gaps.periods[gaps.rows]
        deviations = deviations - period_means(deviations, periods)[periods]
        deviations -= self._predicted(deviations, gaps.rows)[gaps.rows]
        result = self.filled(columns) + rng.choice(deviations, len(gaps.units))
        result[gaps.rows] = columns
        return result[:, 0]

    @cached_property
    def of_deviations(self) -> Calibration:
        deviations = self._split(self._covariates, self._shrink)[1]
        # Rounding is all that is left of a column that is constant within units.
        varies = np.ptp(deviations, axis=0) > 1e-8 * np.ptp(self._covariates, axis=0)
        return Calibration(self.whole, self.gaps.rows, deviations[:, varies])

    @cached_property
    def _of_levels(self) -> Calibration:
        levels = self._split(self._covariates, self._shrink)[0][self._seen]
        varies = np.ptp(levels, axis=0) > 1e-8 * np.ptp(self._covariates, axis=0)
        return Calibration(self.whole, self._seen, levels[:, varies])

    def _split(self, columns: Array, shrink: bool) -> tuple[Array, Array]:
        """The levels of all the rows, and the deviations of the observed ones."""
        levels = self.gaps.levels(columns, shrink).values[self.gaps.units]
        return levels, columns - levels[self.gaps.rows]

    def _from_neighbours(self, centred: Array, rows: Array) -> Array:
        result = self._predicted(centred, rows)
        result[rows] = centred
        return result

    def _predicted(self, centred: Array, rows: Array) -> Array:
        """b·v̄ᵢ for all the rows, where v̄ᵢ is the mean of the known neighbours, and b
        = Σv̄ᵢvᵢ/Σv̄ᵢ² over the known rows, kept between 0 and 1.
        """
        padded = np.zeros((self.whole.n_rows, centred.shape[1] + 1))
        padded[rows] = np.column_stack([centred, np.ones(len(rows))])
        sums = self.whole.lag(padded)
        means = sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], 1.0)
        squares = np.maximum(np.sum(means[rows] ** 2, axis=0), np.finfo(float).tiny)
        return means * np.clip(np.sum(means[rows] * centred, axis=0) / squares, 0, 1)


class ObservedWeights(PanelWeights):
    """The weights that filter the errors of the observed rows. Row i has the sum oᵢ +
    γmᵢ, where oᵢ and mᵢ are the weights of its observed and its absent neighbours, and
    γ is the slope of an absent neighbour's error on the observed ones' mean. The rest,
    (1 − γ)mᵢ, falls on the mean error: that is ``mean_weight``.

    ``cut`` has the links among the observed rows, with its rows on any scale, and
    ``errors`` are a first estimate, from which γ comes. Beside a lag of y, only a
    ``share`` of their variance is their own, and the blocks are scaled by it.
    """

    def __init__(
        self, cut: PanelWeights, imputation: Imputation, errors: Array, share: float
    ) -> None:
        self.imputation, self.observed_rows = imputation, imputation.gaps.rows
        among = Calibration(self.whole, self.observed_rows, errors[:, :0])
        slope = np.clip(among.lag(errors).slope, 0, 1)
        sums = share * (among.observed + slope * among.absent)[:, 0]
        super().__init__(
            [
                SharedWeights(self._rescaled(one, sums[rows[:, 0]]), rows)
                for one, rows in cut.blocks
            ]
        )
        self.mean_weight = self.whole.row_sums[self.observed_rows] - self.row_sums

    @property
    def whole(self) -> PanelWeights:
        return self.imputation.whole

    def lag_of_data(self, values: Array) -> Array:
        if not values.size:
            return values.copy()
        lag = self.imputation.lag(values.reshape(len(values), -1))
        return lag.values.reshape(values.shape).copy()

    def lag_of_errors(self, values: Array) -> Array:
        """W̃e + (1 − γ)m·ē, where ē is the mean error."""
        mean = np.multiply.outer(self.mean_weight, values.mean(axis=0))
        return self.lag(values) + mean

    def transposed_lag_of_errors(self, values: Array) -> Array:
        return self.transposed_lag(values) + self.mean_weight @ values / len(values)

    def filled(self, values: Array) -> Array:
        columns = self.imputation.filled(values.reshape(len(values), -1))
        return columns.reshape(-1, *values.shape[1:])

    def links(self) -> sparse.csr_array:
        """The links between observed rows, with each row scaled to its sum in the whole
        W.
        """
        return row_standardised(super().links(), self.row_sums + self.mean_weight)

    @property
    def has_equal_row_sums(self) -> bool:
        return self.whole.has_equal_row_sums

    @cached_property
    def common_row_sum(self) -> float | None:
        return self.whole.common_row_sum

    @property
    def bounding(self) -> list[Weights]:
        return [*self.distinct, *self.whole.distinct]

    def _rescaled(self, cut: Weights, sums: Array) -> Weights:
        matrix = cut.matrix.copy()
        factors = sums / np.where(cut.row_sums > 0, cut.row_sums, 1.0)
        matrix.data *= factors.repeat(np.diff(matrix.indptr))
        weights = Weights(matrix, cut.ids)
        if self.whole.has_equal_row_sums:
            # No row sum exceeds that of the whole W, so its bound on ρ holds here too,
            # and no eigenvalue need be computed for each period.
            weights.spectrum.radius = 1 / self.whole.upper_bound
        return weights
