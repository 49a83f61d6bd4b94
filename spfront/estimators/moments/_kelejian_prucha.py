"""Kelejian and Prucha's moments for spatially correlated noise, period by period.

With ε = (I − λW)u, the three moments are ε′ε, (Wε)′Wε and (Wε)′ε, whose means are
σ²·(N, tr W′W, 0): Druska and Horrace (DH), eqs. 6 and 7. Where each period has an
effect, a projection M removes that effect from ε and Wε, and the means are σ²·(tr M, tr
MW′MW, tr MW). M is I − 11′/N if W's rows have equal sums; otherwise it removes W1 too.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from ..._typing import Array
from ...data._layout import Layout
from ...spatial._forms import Form, inner_products
from ...spatial._weights import PanelWeights, Weights

_PAIRS_AT_ONCE = 1_000_000
# Testing more groups than this against each other would take minutes.
_MOST_GROUPS = 5_000


class Solution(NamedTuple):
    """λ and σ². The error of λ is about Σₜ loadingsₜ′mₜ, for the moments mₜ of
    ``periods``.
    """

    lam: float
    sig2: float
    periods: Array
    loadings: Array


class Moments:
    """The moments of within residuals, as quadratics in λ."""

    def __init__(
        self,
        residuals: Array,
        layout: Layout,
        weights: PanelWeights,
        is_centred: bool,
        like: "Moments | None" = None,
    ) -> None:
        """``like`` has the same weights, whose matrices need not be made again."""
        self._layout, self._weights = layout, weights
        self._is_centred = is_centred
        bases = {one: _period_effect_basis(one, is_centred) for one in weights.distinct}
        self._forms: dict[Weights, list[Form]] = (
            like._forms if like else {one: _forms(one, b) for one, b in bases.items()}
        )

        def projected(values: Array) -> Array:
            if not is_centred:
                return values
            return values - weights.apply(
                lambda w, v: bases[w] @ (bases[w].T @ v), values
            )

        self._u, self._lagged = projected(residuals), projected(weights.lag(residuals))
        once = projected(weights.lag(self._u)) if is_centred else self._lagged
        twice = projected(weights.lag(self._lagged))
        series = np.array([self._u, self._lagged, once, twice])
        self._by_period = [weights.of_row(rows.start) for rows in layout.period_rows]
        # Axes: period, moment, power of λ.
        self._quadratics = np.array(
            [_quadratics(series[:, rows]) for rows in layout.period_rows]
        )
        traces = {
            one: [form.diagonal().sum() for form in forms]
            for one, forms in self._forms.items()
        }
        self._traces = np.array([traces[one] for one in self._by_period])

    def solve(self, periods: Array, lam: float | None = None) -> Solution:
        """Least squares on the summed moments m(λ) of these periods, or σ² at a given
        λ.

        With their means σ²t, it minimises ‖m(λ) − σ²t‖². So σ² = t′m/t′t, and λ
        minimises ‖Pm(λ)‖² for P = I − tt′/t′t. The loadings are −g/g′g, with g =
        P·dm/dλ.
        """
        quadratics, traces = (
            part[periods].sum(axis=0) for part in (self._quadratics, self._traces)
        )
        # Concentrating σ² out projects the moments off their means' direction.
        projection = np.eye(3) - np.outer(traces, traces) / (traces @ traces)
        if lam is None:
            lam = self._minimum(projection @ quadratics)
        sig2 = traces @ quadratics @ [1, lam, lam**2] / (traces @ traces)
        gradient = projection @ quadratics @ [0, 1, 2 * lam]
        loadings = np.tile(
            -gradient / max(gradient @ gradient, 1e-300), (len(periods), 1)
        )
        return Solution(float(lam), float(sig2), periods, loadings)

    def pooled(self, periods: Array, pooling: str) -> Solution:
        """Solve the summed moments of these periods, or average the periods' own
        solutions.
        """
        if pooling == "moment":
            return self.solve(periods)
        lam, sig2, _, loadings = zip(*(self.each[t] for t in periods), strict=True)
        shares = np.vstack(loadings) / len(periods)
        return Solution(float(np.mean(lam)), float(np.mean(sig2)), periods, shares)

    @cached_property
    def each(self) -> list[Solution]:
        return [self.solve(np.array([t])) for t in range(self._layout.n_periods)]

    def covariance(
        self, solutions: list[Solution], lams: Array, only_variances: bool = False
    ) -> Array:
        """The covariance of these estimates, where period t has the parameter lams[t].

        No period may be in two of them.

        Demeaning correlates a unit's residuals across periods. For quadratic forms,
        Cov(εₜ′Aεₜ, εₛ′Bεₛ) = 2cₜₛ² tr(AB) + κₜₛ Σᵢ AᵢᵢBᵢᵢ, with c the covariance
        and κ the fourth cumulant of a unit's pair of residuals.
        """
        n_periods = self._layout.n_periods
        loadings, owners = self._by_period_of(solutions)
        rows = np.ascontiguousarray(self._layout.unit_rows.T)
        present = (rows >= 0).astype(float)
        filtered = self._u - lams[self._layout.period_codes] * self._lagged
        # Centring multiplies the variance of the N errors by tr M/N.
        shrunk = np.maximum(self._traces[:, :1], 1) / present.sum(axis=1, keepdims=True)
        e = present * filtered.take(rows) / np.sqrt(shrunk)
        traces, diagonals = self._form_products
        total = np.zeros((len(solutions),) * (1 if only_variances else 2))
        step = max(1, _PAIRS_AT_ONCE // n_periods)
        for start in range(0, n_periods, step):
            block = slice(start, start + step)
            serial, cumulant = self._pair_moments(e, present, block)
            spread = 2 * serial * (loadings[block] @ traces @ loadings.T)
            spread += cumulant * (loadings[block] @ diagonals @ loadings.T)
            used = np.unique(owners[block].indices)
            part = owners[block][:, used].T @ (spread @ owners)
            total[used] += part[:, used].diagonal() if only_variances else part
        return total

    def _pair_moments(
        self, e: Array, present: Array, block: slice
    ) -> tuple[Array, Array]:
        """c² and κ, between these periods and all."""
        together, squares = np.maximum(present[block] @ present.T, 1), e * e
        serial = (e[block] @ e.T / together) ** 2
        fourth = squares[block] @ squares.T / together
        variances = (squares[block] @ present.T) * (present[block] @ squares.T)
        if self._is_centred:
            # Remove the bias of ĉ² as an estimate of c². Such panels are often long,
            # and the bias would add up over the pairs of periods.
            serial -= (fourth - serial) / np.maximum(together - 1, 1)
        return serial, fourth - variances / together**2 - 2 * serial

    def _by_period_of(self, solutions: list[Solution]) -> tuple[Any, Any]:
        """Two sparse matrices with a row for each period: its loadings on the distinct
        forms, and a mark for the solution that uses it.
        """
        n_periods = self._layout.n_periods
        places = {w: k for k, w in enumerate(self._forms)}
        periods = np.concatenate([one.periods for one in solutions])
        first = 3 * np.array([places[self._by_period[t]] for t in periods])
        values = np.concatenate([one.loadings for one in solutions]).ravel()
        entries = periods.repeat(3), (first[:, None] + np.arange(3)).ravel()
        sizes = [len(one.periods) for one in solutions]
        marks = np.ones(len(periods)), (periods, np.arange(len(sizes)).repeat(sizes))
        return (
            sparse.csr_array((values, entries), shape=(n_periods, 3 * len(places))),
            sparse.csr_array(marks, shape=(n_periods, len(solutions))),
        )

    def equality_test(self, groups: list[Array]) -> tuple[float, int, float]:
        """The score test that one λ fits all these groups of periods.

        Each group takes one Gauss–Newton step from the common estimate, and the steps
        are compared: the statistic is d′V⁻d, for the differences d between the steps
        and their covariance V. Unlike a Wald test, it needs no group's own minimum,
        which can be far out or missing.
        """
        if len(groups) > _MOST_GROUPS:
            return np.nan, 0, np.nan
        n_periods = self._layout.n_periods
        common = self.solve(np.arange(n_periods)).lam
        at_common = [self.solve(periods, common) for periods in groups]
        moments = self._quadratics @ [1, common, common**2]
        steps = np.array([np.vdot(s.loadings, moments[s.periods]) for s in at_common])
        covariance = self.covariance(at_common, np.full(n_periods, common))
        variances, axes = np.linalg.eigh(np.diff(np.diff(covariance), axis=0))
        # With two periods the residuals mirror each other, and nothing is testable.
        is_testable = variances > 1e-8 * covariance.diagonal().max()
        gaps = np.diff(steps) @ axes[:, is_testable]
        if not gaps.size:
            return np.nan, 0, np.nan
        statistic = float(np.sum(gaps**2 / variances[is_testable]))
        return statistic, gaps.size, float(chdtrc(gaps.size, statistic))

    def _minimum(self, quadratics: Array) -> float:
        """The lowest admissible minimum of the quartic, or else the nearest one."""
        scaled = quadratics / (np.abs(quadratics).max() or 1.0)
        quartic = np.sum([np.convolve(row, row) for row in scaled[:, ::-1]], axis=0)
        gradient = quartic[:-1] * [4, 3, 2, 1]
        # Leading coefficients that are only rounding would add spurious roots.
        roots = np.roots(gradient * np.logical_or.accumulate(np.abs(gradient) > 1e-14))
        roots = roots.real[np.abs(roots.imag) < 1e-9]
        a, b, c, _ = gradient
        minima = [lam for lam in roots.tolist() if (3 * a * lam + 2 * b) * lam + c >= 0]
        if not minima:
            return np.nan
        if inside := [lam for lam in minima if self._weights.admits(lam)]:
            return min(inside, key=lambda lam: float(np.polyval(quartic, lam)))
        return max(minima, key=self._weights.distance_to_bound)

    @cached_property
    def _form_products(self) -> tuple[Array, Array]:
        """tr(AB) and Σᵢ AᵢᵢBᵢᵢ, between the forms of the distinct weights."""
        layout = self._layout
        forms = [
            form.placed(layout.unit_codes[rows[:, 0]], layout.n_units)
            for weights, rows in self._weights.blocks
            for form in self._forms[weights]
        ]
        diagonals = np.array([form.diagonal() for form in forms])
        return inner_products(forms), diagonals @ diagonals.T


def _quadratics(series: Array) -> Array:
    """The coefficients of 1, λ and λ² in ε′ε, (Wε)′Wε and (Wε)′ε.

    ``series`` has the rows a, b, c and d, with ε = a − λb and Wε = c − λd.
    """
    p = series @ series.T
    return np.array(
        [
            [p[a, b], -p[a + 1, b] - p[a, b + 1], p[a + 1, b + 1]]
            for a, b in ((0, 0), (2, 2), (0, 2))
        ]
    )


def _period_effect_basis(weights: Weights, is_centred: bool) -> Array:
    """An orthonormal basis of 1 and W1, which span a period's effect after
    the filter."""
    if not is_centred:
        return np.empty((weights.n, 0))
    ones, uneven = np.ones(weights.n), weights.row_sums - weights.row_sums.mean()
    is_uneven = np.ptp(uneven) > 1e-9 * weights.row_sums.max()
    basis = np.column_stack([ones, uneven] if is_uneven else [ones])
    return basis / np.linalg.norm(basis, axis=0)


def _forms(weights: Weights, basis: Array) -> list[Form]:
    """The symmetric matrices of the three moments: M, MW′MWM and M(W + W′)M/2."""
    square = sparse.csr_array(weights.operator.T @ weights.operator)
    reach = weights.operator.T @ basis
    forms = [
        Form.of(sparse.eye_array(weights.n, format="csr")),
        Form(square, -reach, reach),
        Form.of(weights.symmetrised),
    ]
    return [form.without(basis) for form in forms]
