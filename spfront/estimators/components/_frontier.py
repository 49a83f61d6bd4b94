"""The frontier function, on scales that suit an optimiser.

The regressors are made orthonormal and y is measured in residual standard
deviations, with its sign turned for a cost frontier. Every problem then looks
alike, whatever the units of the data, and the error is always v − u.
"""

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._typing import Array
from ...data._collinearity import refuse_exact_fit
from ...spatial._logdet import LogDeterminant


class Orthonormal(NamedTuple):
    """Columns with mean square one. ``columns = original @ back``."""

    columns: Array
    back: Array

    @classmethod
    def of(cls, original: Array) -> "Orthonormal":
        """``back`` is upper triangular, so a leading constant stays a constant."""
        q, r = linalg.qr(original, mode="economic", check_finite=False)
        signs = np.where(r.diagonal() < 0, -1.0, 1.0) * np.sqrt(len(original))
        back = linalg.solve_triangular(r, np.diag(signs)) if r.size else r
        q *= signs
        return cls(q, back)


class Frontier:
    """e = s(y − Xβ − ρWy)/unit, linear in the internal coefficients.

    With ``logdet``, the last of the ``regressors`` is Wy. ``shares`` say how much
    of each row's part of Σₜ ln|I − ρWₜ| is left once unit effects are taken out.
    """

    is_filtered = False

    def __init__(
        self,
        y: Array,
        regressors: Array,
        sign: int,
        has_constant: bool,
        logdet: LogDeterminant | None = None,
        shares: Array | float = 1.0,
    ) -> None:
        self.sign, self.has_constant = sign, has_constant
        self.kind = "production" if sign > 0 else "cost"
        self.logdet, self.shares = logdet, shares
        self._mean_share = float(np.mean(shares))
        if logdet is not None:
            deviations = shares - self._mean_share * np.ones(len(y))
            self._uneven = logdet.uneven_part(deviations)
        self._columns, back = Orthonormal.of(regressors)
        self.size = regressors.shape[1]
        projection = y @ self._columns / len(y)
        residuals = y - self._columns @ projection
        self.unit = float(np.sqrt(np.mean(residuals**2)))
        refuse_exact_fit(y, residuals)
        self._target = sign * residuals / self.unit
        self._origin = back @ projection
        self.back = sign * self.unit * back

    def coefficients(self, internal: Array) -> Array:
        """β, then ρ, in the units of the data."""
        return self._origin + self.back @ internal

    def internal(self, coefficients: Array) -> Array:
        return np.linalg.solve(self.back, coefficients - self._origin)

    def residuals(self, internal: Array) -> Array:
        return self._target - self._columns @ internal

    def design(self, internal: Array) -> Array:
        """−∂e/∂θ: the derivatives of the residuals, with the sign turned."""
        return self._columns

    def curvature(self, internal: Array, weights: Array) -> Array | float:
        """Σ weights × the second derivatives of the residuals."""
        return 0.0

    def moved(self, offset: Array, extra: Array) -> "Frontier":
        """With ``offset`` added to the frontier. ``extra`` regressors follow any
        constant; they serve only for derivatives, and have no ``coefficients``."""
        other, scale = copy.copy(self), self.sign / self.unit
        at = int(self.has_constant)
        vars(other).pop("non_spatial", None)
        other._target = self._target - scale * offset
        other.size = self.size + extra.shape[1]
        parts = self._columns[:, :at], scale * extra, self._columns[:, at:]
        other._columns = np.hstack(parts)
        return other

    def in_regressors(self, internal: Array, in_error: Array) -> Array:
        """From derivatives in the residuals to those in each row's frontier."""
        return -self.sign / self.unit * in_error

    def with_mean_moved(self, internal: Array, rise: float) -> Array:
        """The coefficients that raise the frontier, and so lower e, by ``rise``."""
        moved = internal.copy()
        if self.has_constant:
            moved[0] += rise
        return moved

    def above_all(self, internal: Array, margin: float) -> Array:
        """The coefficients that raise the frontier until no e is above −``margin``."""
        moved = internal.copy()
        if self.has_constant:
            # A spatial filter passes a rise on unevenly; an island gets all of it.
            passed_on = np.maximum(self.design(internal)[:, 0], 1e-6)
            needed = (self.residuals(internal) + margin) / passed_on
            moved[0] += needed.max(initial=0)
        return moved

    def rho(self, internal: Array) -> float:
        if self.logdet is None:
            return 0.0
        return float(self._origin[-1] + self.rho_derivative * internal[-1])

    def with_rho(self, internal: Array, rho: float) -> Array:
        return np.r_[internal[:-1], (rho - self._origin[-1]) / self.rho_derivative]

    @property
    def rho_position(self) -> int:
        return self.size - 1

    @property
    def rho_derivative(self) -> float:
        """dρ over the last internal coefficient; ρ depends on no other."""
        return float(self.back[-1, -1])

    def admits(self, internal: Array) -> bool:
        return self.logdet is None or self.logdet.weights.admits(self.rho(internal))

    @cached_property
    def non_spatial(self) -> "Frontier":
        """The frontier with no spatial parameter, on this one's orthonormal columns."""
        at_zero = self.with_rho(np.zeros(self.size), 0.0)
        y, design = self.sign * self.unit * self.residuals(at_zero), self._columns
        return Frontier(y, design[:, : self.size - 1], self.sign, self.has_constant)

    def from_non_spatial(self, internal: Array) -> Array:
        """The coefficients that give the same residuals as these of ``non_spatial``."""
        own = self.sign * self.non_spatial.coefficients(internal) / self.unit
        return self.with_rho(np.r_[own, 0.0], 0.0)

    @property
    def logdets(self) -> tuple[LogDeterminant | None, LogDeterminant | None]:
        """Of the lag of y, and of a filter on the whole error."""
        return self.logdet, None

    def rhos(self, internal: Array) -> list[float]:
        """The spatial parameters, in the order of the coefficients."""
        return [] if self.logdet is None else [self.rho(internal)]

    def jacobians(self, internal: Array) -> list[tuple[int, Array]]:
        """Each spatial parameter's position and ``jacobian``."""
        if self.logdet is None:
            return []
        return [(self.rho_position, self.jacobian(internal))]

    def jacobian(self, internal: Array) -> Array:
        """Σₜ ln|I − ρWₜ|, and its two derivatives in the last internal coefficient."""
        assert self.logdet is not None
        rho = self.rho(internal)
        terms = self._mean_share * self.logdet.derivatives(rho)
        if self._uneven is not None:
            terms += [self._uneven.deriv(k)(rho) for k in range(3)]
        return self.rho_derivative ** np.arange(3) * terms

    def jacobian_error(self, internal: Array) -> float:
        """What to add to a log likelihood to make its Jacobian term exact."""
        if self.logdet is None:
            return 0.0
        return self._mean_share * self.logdet.interpolation_error(self.rho(internal))

    def least_squares(self, target: Array, design: Array) -> Array:
        """A Gaussian start, from transformed residuals and their ``design``.

        With a spatial parameter, it is the best of a grid in the concentrated
        likelihood, −(n/2) ln e′e + ln|I − ρW|.
        """
        gram, products = design.T @ design, target @ design
        if self.logdet is None:
            return np.linalg.solve(gram, products)
        rhos = self._trial_rhos()
        last = (rhos - self._origin[-1]) / self.rho_derivative
        sides = products[:-1, None] - gram[:-1, -1:] * last
        trials = np.vstack([np.linalg.solve(gram[:-1, :-1], sides), last])
        changes = trials * (gram @ trials - 2 * products[:, None])
        squares = target @ target + np.sum(changes, axis=0)
        return trials[:, self._most_likely(rhos, squares)]

    def gaussian_start(self) -> Array:
        if self.logdet is None:
            return np.zeros(self.size)
        return self.least_squares(self._target, self._columns)

    def _trial_rhos(self) -> Array:
        assert self.logdet is not None
        rhos = np.sin(np.linspace(-1.5, 1.5, 301))
        return self.logdet.weights.rho_scale * rhos

    def _most_likely(self, rhos: Array, squares: Array) -> int:
        assert self.logdet is not None
        fit = -0.5 * len(self._target) * np.log(np.maximum(squares, 1e-300))
        return int(np.argmax(fit + self.logdet.approximate(rhos)))


class FilteredFrontier(Frontier):
    """(I − λW) times the residuals of ``base``. λ is the last coefficient."""

    is_filtered = True

    def __init__(self, base: Frontier, logdet: LogDeterminant) -> None:
        vars(self).update(vars(base))
        vars(self).pop("non_spatial", None)
        self._base, self.logdet, weights = base, logdet, logdet.weights
        self._uneven = None
        self._lagged_target = weights.lag_of_errors(self._target)
        self._lagged_columns = weights.lag_of_errors(self._columns)
        self._origin = np.r_[self._origin, 0.0]
        self.back = linalg.block_diag(self.back, weights.rho_scale)
        self.size += 1

    @property
    def logdets(self) -> tuple[LogDeterminant | None, LogDeterminant | None]:
        return self._base.logdet, self.logdet

    def rhos(self, internal: Array) -> list[float]:
        return self._base.rhos(internal[:-1]) + super().rhos(internal)

    def admits(self, internal: Array) -> bool:
        return self._base.admits(internal[:-1]) and super().admits(internal)

    def jacobians(self, internal: Array) -> list[tuple[int, Array]]:
        return self._base.jacobians(internal[:-1]) + super().jacobians(internal)

    def jacobian_error(self, internal: Array) -> float:
        of_lag = self._base.jacobian_error(internal[:-1])
        return of_lag + super().jacobian_error(internal)

    def residuals(self, internal: Array) -> Array:
        unfiltered = super().residuals(internal[:-1])
        return unfiltered - self.rho(internal) * self._lagged_residuals(internal)

    def design(self, internal: Array) -> Array:
        filtered = self._columns - self.rho(internal) * self._lagged_columns
        in_lambda = self.rho_derivative * self._lagged_residuals(internal)
        return np.column_stack([filtered, in_lambda])

    def curvature(self, internal: Array, weights: Array) -> Array:
        matrix = np.zeros((self.size, self.size))
        mixed = self.rho_derivative * weights @ self._lagged_columns
        matrix[-1, :-1] = matrix[:-1, -1] = mixed
        return matrix

    def moved(self, offset: Array, extra: Array) -> Frontier:
        assert self.logdet is not None
        return FilteredFrontier(self._base.moved(offset, extra), self.logdet)

    def in_regressors(self, internal: Array, in_error: Array) -> Array:
        assert self.logdet is not None
        lagged = self.logdet.weights.transposed_lag_of_errors(in_error)
        return super().in_regressors(internal, in_error - self.rho(internal) * lagged)

    def with_mean_moved(self, internal: Array, rise: float) -> Array:
        passed_on = 1 - self.rho(internal) * self._lagged_columns[:, 0].mean()
        return super().with_mean_moved(internal, rise / max(passed_on, 1e-3))

    def gaussian_start(self) -> Array:
        """The best λ of a grid. The filtered data's moments are a quadratic in λ."""
        if self._base.logdet is not None:
            return np.r_[self._base.gaussian_start(), 0.0]
        plain = np.column_stack([self._columns, self._target])
        lagged = np.column_stack([self._lagged_columns, self._lagged_target])
        cross, lams = plain.T @ lagged, self._trial_rhos()
        powers = np.vander(lams, 3, increasing=True)
        parts = [plain.T @ plain, -cross - cross.T, lagged.T @ lagged]
        grams = np.tensordot(powers, parts, axes=1)
        slopes = np.linalg.solve(grams[:, :-1, :-1], grams[:, :-1, -1:])[:, :, 0]
        squares = grams[:, -1, -1] - np.sum(grams[:, -1, :-1] * slopes, axis=1)
        best = self._most_likely(lams, squares)
        return np.r_[slopes[best], lams[best] / self.rho_derivative]

    def _lagged_residuals(self, internal: Array) -> Array:
        return self._lagged_target - self._lagged_columns @ internal[:-1]
