"""The Jacobian term ln|I − ρW|, with its first two derivatives."""

from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial
from spreg.sputils import splogdet

from .._exceptions import InputError
from .._typing import Array
from ._interpolant import Interpolant
from ._multiplier import Multiplier
from ._spectrum import SMALL
from ._weights import PanelWeights, Weights

METHODS = ("auto", "full", "ord", "LU")
# The most units for which a sparse W is made dense at the user's request.
_DENSE_LIMIT = 5_000
SERIES_TERMS = 100
_UNEVEN_TERMS = 10


class _FromEigenvalues:
    """Ord's formula: Σ ln|1 − ρr| over the eigenvalues r."""

    def __init__(self, weights: Weights) -> None:
        self._eigenvalues = weights.spectrum.eigenvalues

    def derivatives(self, rho: float) -> Array:
        """The value, −Σ r/(1 − ρr) and −Σ r²/(1 − ρr)²."""
        ratio = self._eigenvalues / (1 - rho * self._eigenvalues)
        return np.array([self.exact(rho), -ratio.sum().real, -(ratio**2).sum().real])

    def exact(self, rho: float) -> float:
        return float(np.log(np.abs(1 - rho * self._eigenvalues)).sum())

    def approximate(self, rhos: Array) -> Array:
        return np.log(np.abs(1 - np.outer(rhos, self._eigenvalues))).sum(axis=1)


class _FromFactorisations:
    """Exact values from LU factors, and derivatives from an interpolant of them."""

    def __init__(self, weights: Weights, dense: bool) -> None:
        self._weights = weights
        self._dense = dense
        self.derivatives = Interpolant(self.exact, weights.distance_to_bound)

    def exact(self, rho: float) -> float:
        if self._dense:
            return float(np.linalg.slogdet(self._weights.dense_filter(rho))[1])
        return float(splogdet(self._weights.filter(rho)))

    def approximate(self, rhos: Array) -> Array:
        """The series −Σₖ ρᵏ·tr(Wᵏ)/k, cut off after ``SERIES_TERMS`` terms."""
        return polynomial.polyval(rhos / self._weights.rho_scale, self._series)

    @cached_property
    def _series(self) -> Array:
        """−tr(Wᵏ)/k for W scaled to radius one, with traces from random probes."""
        weights, scale = self._weights, self._weights.rho_scale
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (weights.n, 4))
        traces, lagged = np.zeros(SERIES_TERMS + 1), probes
        for power in range(1, SERIES_TERMS + 1):
            lagged = scale * (weights.operator @ lagged)
            traces[power] = np.vdot(probes, lagged) / probes.shape[1]
        traces[1] = 0.0
        traces[2] = scale**2 * (weights.matrix * weights.matrix.T).sum()
        return -traces / np.maximum(np.arange(SERIES_TERMS + 1), 1)


class LogDeterminant:
    """Σₜ ln|I − ρWₜ| over the periods of a panel."""

    def __init__(self, weights: PanelWeights, method: str = "auto") -> None:
        self.weights = weights
        methods = [_resolve(method, one) for one in weights.distinct]
        self.method = methods[0]
        self._parts = [
            (
                block.periods,
                _FromEigenvalues(block.weights)
                if chosen == "ord"
                else _FromFactorisations(block.weights, dense=chosen == "full"),
            )
            for block, chosen in zip(weights.blocks, methods, strict=True)
        ]

    def derivatives(self, rho: float) -> Array:
        """The value, −tr G and −tr G², with G = W(I − ρW)⁻¹. They are accurate to about
        eight digits or more.
        """
        return np.sum([t * part.derivatives(rho) for t, part in self._parts], axis=0)

    def exact(self, rho: float) -> float:
        """The value, exact to rounding."""
        return sum(t * part.exact(rho) for t, part in self._parts)

    def approximate(self, rhos: Array) -> Array:
        """Approximate values for |ρ| < 1/r_max, which need no factorisation and are
        good enough for starting values.
        """
        return np.sum([t * part.approximate(rhos) for t, part in self._parts], axis=0)

    @property
    def whole(self) -> "LogDeterminant":
        """The log-determinant of all the rows, including any that were not observed."""
        if self.weights.has_gaps:
            return LogDeterminant(self.weights.whole, self.method)
        return self

    def feedback(self, multiplier: Multiplier) -> Array:
        """Each row's part of −d ``uncorrected``/dρ: the diagonal of W(I − ρW)⁻¹."""
        return multiplier.feedback

    def uncorrected(self, rho: float) -> Array:
        """``derivatives``, without any correction for period effects."""
        return self.derivatives(rho)

    def interpolation_error(self, rho: float) -> float:
        """What to add to ``uncorrected``'s value to make it exact."""
        return self.exact(rho) - float(self.derivatives(rho)[0])

    def correction(self, rho: float) -> Array:
        """The correction for period effects, and its first two derivatives. Here it is
        zero.
        """
        return np.zeros(3)

    def common_feedback(self, weights: Weights, rho: float) -> float:
        """The amount by which ``correction`` lowers one period's tr W(I − ρW)⁻¹."""
        return 0.0

    def uneven_part(self, deviations: Array) -> polynomial.Polynomial | None:
        """Σᵢ dᵢ·[ln(I − ρW)]ᵢᵢ for a d that sums to zero; ``None`` if it vanishes.

        The series −Σₖ ρᵏ(Wᵏ)ᵢᵢ/k is cut short: its later terms are small, and alike
        between units.
        """
        traces = np.zeros(_UNEVEN_TERMS + 1)
        for weights, rows in self.weights.blocks:
            if np.abs(by_unit := deviations[rows].sum(axis=1)).max() > 1e-9:
                traces += weights.power_diagonals(_UNEVEN_TERMS) @ by_unit
        if not traces.any():
            return None
        return polynomial.Polynomial(np.r_[0, -traces[1:] / np.arange(1, len(traces))])


def _resolve(method: str, weights: Weights) -> str:
    if method == "auto":
        if weights.n <= SMALL:
            return "ord"
        return "full" if weights.is_dense else "LU"
    if method != "LU" and weights.n > _DENSE_LIMIT and not weights.is_dense:
        raise InputError(
            f"method={method!r} needs a dense {weights.n:,} x {weights.n:,} matrix, "
            f"and is limited to {_DENSE_LIMIT:,} units. Use method='LU' or 'auto', "
            "which give the same estimates."
        )
    return method
