"""Direct, indirect and total effects of the regressors (LeSage and Pace).

The effects of variable k are the entries of S(βₖI + θₖW + ...). Their means are
linear in the coefficients, with weights that depend on ρ alone.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import matrix_power
from scipy.stats import norm

from .._typing import Array
from ..data._design import Design
from ..data._panel import Panel
from ..likelihood._covariance import covariance_root
from ..spatial._interpolant import Interpolant
from ..spatial._logdet import LogDeterminant
from ..spatial._multiplier import Multiplier, trace_of_product

KINDS = ("direct", "indirect", "total")
# From (direct, total) to (direct, indirect, total).
_TO_KINDS = np.array([[1.0, 0.0], [-1.0, 1.0], [0.0, 1.0]])


class Impacts:
    """``logdet`` is given where y has a lag; ρ is then the last coefficient."""

    def __init__(
        self,
        panel: Panel,
        design: Design,
        logdet: LogDeterminant | None,
        multiplier: Multiplier,
    ) -> None:
        self._panel, self._logdet, self._multiplier = panel, logdet, multiplier
        terms = {t: k for t, k in design.positions.items() if not t.is_mean}
        self._orders = range(max((term.order for term in terms), default=0) + 1)
        n_coefficients = len(design.names) + (logdet is not None)
        # Picks each variable's coefficient on each power of W.
        self._picks = np.zeros((len(panel.x.names), len(self._orders), n_coefficients))
        for term, position in terms.items():
            self._picks[term.source, term.order, position] = 1.0
        # Nothing is known of a variable that the effects have absorbed.
        self._picks[~self._picks[:, 0].any(axis=1)] = np.nan

    def linearised(self, coefficients: Array) -> tuple[Array, Array]:
        """The effects by (variable, kind), and their gradients in the coefficients."""
        means, slopes = self._means_and_slopes
        gradients = np.einsum("ko,voc->vkc", means, self._picks)
        effects = gradients @ coefficients
        if self._logdet is not None:
            gradients[:, :, -1] = (self._picks @ coefficients) @ slopes.T
        return effects, gradients

    def delta(self, coefficients: Array, covariance: Array) -> pd.DataFrame:
        effects, gradients = self.linearised(coefficients)
        variances = np.sum(gradients @ covariance * gradients, axis=2)
        return effects_table(self._panel.x.names, effects, np.sqrt(np.abs(variances)))

    def simulated(
        self, coefficients: Array, covariance: Array, draws: int, seed: int
    ) -> pd.DataFrame:
        sample = self._admissible_draws(coefficients, covariance, draws, seed)
        if self._logdet is None:
            means = np.array([self._means_and_slopes[0]] * len(sample))
        else:
            totals = Interpolant(self._totals_at, self._panel.weights.room)
            means = np.array(
                [_TO_KINDS @ [self._directs(r)[0], totals(r)[0]] for r in sample[:, -1]]
            )
        effects = np.einsum(
            "dko,voc,dc->dvk", means, self._picks, sample, optimize=True
        )
        point = self.linearised(coefficients)[0]
        return effects_table(self._panel.x.names, point, effects.std(axis=0, ddof=1))

    def _admissible_draws(
        self, coefficients: Array, covariance: Array, draws: int, seed: int
    ) -> Array:
        root = covariance_root(covariance)
        rng, kept = np.random.default_rng(seed), []
        for _ in range(1000 * draws):
            draw = coefficients + root @ rng.standard_normal(len(root))
            if self._logdet is None or self._panel.weights.admits(draw[-1]):
                kept.append(draw)
            if len(kept) == draws:
                break
        return np.array(kept)

    @cached_property
    def _means_and_slopes(self) -> tuple[Array, Array]:
        """By (kind, power of W): the weights at the estimate, and their slopes in ρ."""
        if self._logdet is None:
            directs = self._panel.slx_weights.power_diagonals(self._orders[-1])
            means = _TO_KINDS @ [directs.mean(axis=0), self._row_sums.mean(axis=0)]
            return means, 0 * means
        multiplier, weights = self._multiplier, self._panel.weights
        inward = multiplier(self._row_sums)
        totals = inward.mean(axis=0), multiplier(weights.lag(inward)).mean(axis=0)
        means, slopes = (
            _TO_KINDS @ pair
            for pair in zip(self._directs(multiplier.rho), totals, strict=True)
        )
        return means, slopes

    @cached_property
    def _row_sums(self) -> Array:
        """Wᵏ1 for each power of the regressors' W."""
        sums = [np.ones(self._panel.layout.n_rows)]
        for _ in self._orders[1:]:
            sums.append(self._panel.slx_weights.lag(sums[-1]))
        return np.column_stack(sums)

    def _totals_at(self, rho: float) -> Array:
        return Multiplier(self._panel.weights, rho)(self._row_sums).mean(axis=0)

    def _directs(self, rho: float) -> Array:
        """The mean diagonal of SWᵏ for each k (first row), and its slope in ρ."""
        assert self._logdet is not None
        # tr(SW) = −d ln|I − ρW|/dρ, and S = I + ρSW.
        _, trace, slope = -self._logdet.derivatives(rho) / self._panel.layout.n_rows
        known = np.array([[1 + rho * trace, trace], [trace + rho * slope, slope]])
        known = known[:, : self._orders_from_logdet]
        if known.shape[1] == len(self._orders):
            return known
        return np.hstack([known, self._other_directs(rho)[:2]])

    @property
    def _orders_from_logdet(self) -> int:
        is_same = self._panel.slx_weights is self._panel.weights
        return min(1 + is_same, len(self._orders))

    @cached_property
    def _other_directs(self) -> Interpolant:
        return Interpolant(self._other_directs_at, self._panel.weights.room)

    def _other_directs_at(self, rho: float) -> Array:
        panel, traces = self._panel, {}
        starts = [rows.start for rows in panel.layout.period_rows]
        pairs = [(panel.weights.of_row(r), panel.slx_weights.of_row(r)) for r in starts]
        for lag, slx in set(pairs):
            traces[lag, slx] = [
                trace_of_product(
                    lag, rho, sparse.csr_array(matrix_power(slx.matrix, k))
                )
                for k in self._orders[self._orders_from_logdet :]
            ]
        return np.sum([traces[pair] for pair in pairs], axis=0) / panel.layout.n_rows


def effects_table(
    names: list[str], effects: Array, errors: Array, kinds: tuple[str, ...] = KINDS
) -> pd.DataFrame:
    """Each kind of effect with its standard error and two-sided p-value."""
    # An effect that the model fixes at zero has no error, and no evidence against zero.
    z = np.divide(effects, errors, out=np.zeros_like(effects), where=errors != 0)
    columns = {}
    for k, kind in enumerate(kinds):
        columns[kind] = effects[:, k]
        columns[f"{kind}_se"] = errors[:, k]
        columns[f"{kind}_p"] = 2 * norm.sf(np.abs(z[:, k]))
    return pd.DataFrame(columns, index=pd.Index(names, name="variable"))
