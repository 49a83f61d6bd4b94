"""Each unit's own intercept or trend, fitted by least squares or GLS.

Both kinds give ``fit(values)``, the part of any per-row values that the unit terms
explain, and the covariance of that fit, between units, for errors of variance one.
"""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ..._typing import Array
from ...data._layout import Layout
from ...spatial._inverse_diagonal import inverse_diagonal
from ...spatial._weights import PanelWeights


class UnitTerms(Protocol):
    n_parameters: int

    @property
    def basis(self) -> Array:
        """Columns that span the terms, and are orthonormal within each unit."""

    def fit(self, values: Array) -> Array:
        """The part of the values that the unit terms explain."""

    def transformed(self, values: Array) -> Array:
        """The values without the unit terms, filtered to have white errors."""

    def variances(self, rows: Array) -> Array:
        """The variance of the fitted term in each of these rows."""

    def covariances(self, rows: Array, others: Array) -> Array | None:
        """The covariances of these rows' fitted terms with those at the positions
        ``others`` among them; ``None`` if they are zero.
        """

    def group(self, period: int) -> int:
        """Periods of one group have the same fit."""


class UnitTrends:
    """A polynomial in time for each unit (Cornwell, Schmidt and Sickles)."""

    def __init__(self, layout: Layout, times: Array, degree: int) -> None:
        self._layout, self._degree = layout, degree
        self.n_parameters = layout.n_units * (degree + 1)
        scaled = (times - times.mean()) / (times.std() or 1.0)
        powers = np.vander(scaled, degree + 1)
        # An orthonormal basis for each unit, with axes (unit, period, power).
        basis = np.linalg.qr((layout.unit_rows >= 0)[:, :, None] * powers)[0]
        self.basis = basis[layout.unit_codes, layout.period_codes]

    def fit(self, values: Array) -> Array:
        """BᵢBᵢ′vᵢ for each unit, where Bᵢ is its orthonormal ``basis``."""
        if not self._degree:
            return self._layout.between(values)
        return self._layout.projected(values, self.basis)

    def transformed(self, values: Array) -> Array:
        return values - self.fit(values)

    def variances(self, rows: Array) -> Array:
        """The diagonal of BᵢBᵢ′, which is also each row's leverage."""
        return np.sum(self.basis[rows] ** 2, axis=1)

    def covariances(self, rows: Array, others: Array) -> None:
        return None

    def group(self, period: int) -> int:
        return period if self._degree else 0


class FilteredEffects:
    """Fixed effects under errors that Φₜ = (I − λₜWₜ)/σₜ makes white (DH eq. 4).

    The periods of one of ``effect_groups`` share an α, found by GLS with the sparse
    matrix ΣₜΦₜ′Φₜ.
    """

    def __init__(
        self,
        layout: Layout,
        weights: PanelWeights,
        lams: Array,
        sigmas: Array,
        effect_groups: Array,
    ) -> None:
        self._layout, self._weights = layout, weights
        self._lams, self._sigmas, self._groups = lams, sigmas, effect_groups
        cells = effect_groups[layout.period_codes] * layout.n_units + layout.unit_codes
        sizes = np.bincount(cells)
        self._cells, self._sizes = np.cumsum(sizes > 0)[cells] - 1, sizes[sizes > 0]
        self.n_parameters = len(self._sizes)
        marks = (np.ones(layout.n_rows), (self._cells, np.arange(layout.n_rows)))
        self._membership = sparse.csr_array(marks)
        filters = {(g, *self._filter_key(t)) for t, g in enumerate(effect_groups)}
        # With one Φ in each group, GLS is the plain mean.
        self.is_plain = len(filters) == len(set(effect_groups))

    @cached_property
    def basis(self) -> Array:
        groups = self._groups[self._layout.period_codes]
        marks = groups[:, None] == np.arange(groups.max() + 1)
        return marks / np.sqrt(self._sizes[self._cells, None])

    def whiten(self, values: Array, transposed: bool = False) -> Array:
        """Φ times ``values``, or Φ′ times them."""
        lag = self._weights.transposed_lag if transposed else self._weights.lag
        white = lag(values)
        for t, rows in enumerate(self._layout.period_rows):
            white[rows] = (values[rows] - self._lams[t] * white[rows]) / self._sigmas[t]
        return white

    def transformed(self, values: Array) -> Array:
        """Φ(v − Dα̂): the values without the effects, filtered to have white errors."""
        return self.whiten(values - self.fit(values))

    def fit(self, values: Array) -> Array:
        """Dα̂, with α̂ = (D′Φ′ΦD)⁻¹D′Φ′Φv and the effects' dummies D."""
        if self.is_plain:
            means = ((self._membership @ values).T / self._sizes).T
            return means.take(self._cells, axis=0)
        weighted = self.whiten(self.whiten(values), transposed=True)
        return self._factors.solve(self._membership @ weighted)[self._cells]

    def variances(self, rows: Array) -> Array:
        """The diagonal of (D′Φ′ΦD)⁻¹, for the effects of these rows."""
        return self._inverse_diagonal[self._cells[rows]]

    def covariances(self, rows: Array, others: Array) -> Array:
        cells = self._cells[rows]
        selectors = np.zeros((self.n_parameters, len(others)))
        selectors[cells[others], np.arange(len(others))] = 1.0
        return self._factors.solve(selectors)[cells]

    def group(self, period: int) -> int:
        return int(self._groups[period])

    def _filter_key(self, period: int) -> tuple:
        weights = self._weights.of_row(self._layout.period_rows[period].start)
        return weights, self._lams[period], self._sigmas[period]

    @cached_property
    def _precision(self) -> sparse.csc_array:
        """D′Φ′ΦD."""
        by_filter: dict[tuple, list[int]] = {}
        for t, group in enumerate(self._groups):
            by_filter.setdefault((group, *self._filter_key(t)), []).append(t)
        total = sparse.csc_array((self.n_parameters, self.n_parameters))
        identity = sparse.eye_array(self.n_parameters, format="csr")
        for (_, weights, lam, sigma), periods in by_filter.items():
            place = identity[self._cells[self._layout.period_rows[periods[0]]]]
            make = weights.dense_filter if weights.is_dense else weights.filter
            phi = make(lam) / sigma
            total += len(periods) * (place.T @ sparse.csr_array(phi.T @ phi) @ place)
        return sparse.csc_array(total)

    @cached_property
    def _factors(self) -> SuperLU:
        return splu(self._precision, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)

    @cached_property
    def _inverse_diagonal(self) -> Array:
        return inverse_diagonal(self._precision)

    def __getstate__(self) -> dict[str, object]:
        # SuperLU's factors cannot be pickled; they are made again when needed.
        return {k: v for k, v in self.__dict__.items() if k != "_factors"}
