"""The diagonal of SMᵏ, which gives the direct effect of the regressor MᵏX.

S = (I − ρW)⁻¹ is the multiplier of the lag of y. M is the weights matrix of the lagged
regressors, and is usually W itself.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import matrix_power

from .._typing import Array
from ._multiplier import Multiplier, trace_of_product
from ._weights import PanelWeights, Weights

_COLUMNS_AT_ONCE = 256
# Dividing by a number below this would lose too many digits.
_LEAST_DIVISOR = 1e-5


class LaggedDiagonals:
    """diag(SMᵏ) for k from ``first`` to ``order``: for each row, or ``as_means``.

    The lower powers are diag S and, if M is W, diag(SW). The caller has those from the
    multiplier or from the log-determinant. A mean needs only a trace, which is far
    cheaper than the diagonal for a large W.
    """

    def __init__(
        self, weights: PanelWeights, slx: PanelWeights, order: int, as_means: bool
    ) -> None:
        self._weights, self._slx = weights, slx
        self._order, self._as_means = order, as_means
        self.first = 2 if slx is weights else 1

    def __call__(self, multiplier: Multiplier) -> list[Any]:
        """One entry for each power.

        If M is W, then S = I + ρSW gives the recursion

            diag(SWᵏ⁺¹) = [diag(SWᵏ) − diag(Wᵏ)] / ρ.

        Otherwise, and if ρ is too near zero to divide by, each power is solved for.
        """
        rho, powers = multiplier.rho, range(self.first, self._order + 1)
        # The diagonal of SW has been divided by ρ once already, but not its trace.
        divisions = self._order - 1 if self._as_means else self._order
        is_accurate = abs(rho / self._weights.rho_scale) ** divisions > _LEAST_DIVISOR
        if not (powers and self._slx is self._weights and is_accurate):
            return [self._solved(multiplier, k) for k in powers]
        found = [self._solved(multiplier, 1) if self._as_means else multiplier.feedback]
        for diagonal in self._of_powers[1:]:
            found.append((found[-1] - diagonal) / rho)
        return found[1:]

    @cached_property
    def _of_powers(self) -> Array:
        """diag(Mᵏ), or its mean, for k from 0 to ``order`` − 1."""
        diagonals = self._slx.power_diagonals(self._order - 1)
        return diagonals.mean(axis=0) if self._as_means else diagonals.T

    @cached_property
    def _pairs(self) -> list[tuple[Weights, Weights]]:
        """W and M of each period."""
        weights = self._weights
        return [(weights.of_row(k), self._slx.of_row(k)) for k in weights.starts]

    def _solved(self, multiplier: Multiplier, power: int) -> Any:
        """diag(SMᵏ) or its mean, solved once for each distinct pair of W and M."""
        solve = _trace if self._as_means else _diagonal
        known = {
            (w, m): solve(multiplier, w, matrix_power(m.matrix, power))
            for w, m in set(self._pairs)
        }
        parts = [known[pair] for pair in self._pairs]
        if self._as_means:
            return sum(parts) / self._weights.n_rows
        return np.concatenate(parts)


def _trace(multiplier: Multiplier, weights: Weights, matrix: Any) -> Any:
    """tr(S·matrix) in one period."""
    return trace_of_product(weights, multiplier.rho, sparse.csr_array(matrix))


def _diagonal(multiplier: Multiplier, weights: Weights, matrix: Any) -> Any:
    """diag(S·matrix) in one period, from a few columns at a time."""
    solver, matrix, parts = multiplier.solvers[weights], matrix.tocsc(), []
    for start in range(0, weights.n, _COLUMNS_AT_ONCE):
        columns = matrix[:, start : start + _COLUMNS_AT_ONCE].toarray()
        parts.append(solver.solve(columns).diagonal(-start))
    return np.concatenate(parts)
