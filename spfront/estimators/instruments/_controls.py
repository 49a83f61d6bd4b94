"""The control term η′ε, with ε the errors of the first stage.

The first stage's coefficients are stored as their distance Δ from least squares, so
that ε = ε̂ − QΔL with orthonormal Q and L′L the covariance of ε̂. With that covariance
concentrated out, its log likelihood is a constant less (n/2) ln|I + Δ′Δ|.
"""

from functools import partial

import numpy as np

from ..._exceptions import InputError
from ..._text import listing
from ..._typing import Array, Transform
from ...data._collinearity import dependencies
from ...data._design import Design
from ...data._panel import Panel
from ...fit._options import Options
from ...spatial._multiplier import Multiplier
from ...spatial._structure import NOISE
from ._first_stage import FirstStage, exogenous_columns, mixed_in


class Controls:
    """Each column is a linear map of one variable's ε: itself, its lag or its mean."""

    def __init__(
        self, panel: Panel, design: Design, options: Options, lam: float = 0.0
    ) -> None:
        layout, endogenous = panel.layout, panel.endogenous
        assert endogenous is not None
        self.panel = panel
        self._layout, self._is_within = layout, not design.has_constant
        instruments = endogenous.instruments.values
        if options.mundlak:
            instruments = np.hstack([instruments, layout.between(instruments)])
        included = [design.values[:, exogenous_columns(panel, design)]]
        included += map(panel.exogenous_determinants, panel.determinants)
        included.append(mixed_in(panel, design))
        absorbed: tuple[Transform, int] = (layout.between, layout.n_units)
        if design.has_constant:
            absorbed = layout.mean, 1
        self.stage = stage = FirstStage(
            layout, endogenous.variables, np.hstack(included), instruments, *absorbed
        )
        constant = np.ones((layout.n_rows, int(design.has_constant)))
        self._basis, errors = np.hstack([constant, stage.basis]), stage.residuals
        self.shape = self._basis.shape[1], errors.shape[1]
        # The weighted number of rows, or of differences.
        self.count = layout.n_rows - self._is_within * layout.weighted_units
        if dependencies(errors):
            raise InputError(
                f"The endogenous variables {listing(stage.names)} are exact sums of "
                "each other and the instruments. Name each once in yend."
            )
        covariance = errors.T @ layout.weighted(errors) / layout.n_rows
        self._root = np.linalg.cholesky(covariance).T
        self._maps = _maps(panel, options, lam)
        self.labels = [f"eta_{prefix}{stage.names[k]}" for prefix, k, _ in self._maps]
        self._mapped_basis = [apply(self._basis) for *_, apply in self._maps]

    @property
    def n_parameters(self) -> int:
        size, count = self.shape
        return size * count + count * (count + 1) // 2

    def columns(self, delta: Array) -> Array:
        errors = self.stage.residuals - self._basis @ delta @ self._root
        return np.column_stack([apply(errors[:, k]) for _, k, apply in self._maps])

    def jacobian(self, eta: Array) -> Array:
        """The derivatives of ``columns @ eta`` in Δ, flattened."""
        parts = zip(eta, self._maps, self._mapped_basis, strict=True)
        each = [np.kron(b, e * self._root[:, k]) for e, (_, k, _), b in parts]
        return -np.sum(each, axis=0)

    def mixed_derivatives(self, weights: Array) -> Array:
        """The second derivatives of ``weights @ columns @ eta``, in η and Δ."""
        parts = zip(self._maps, self._mapped_basis, strict=True)
        each = [np.kron(weights @ b, self._root[:, k]) for (_, k, _), b in parts]
        return -np.array(each)

    def as_regressors(self, values: Array) -> Array:
        return self._layout.within(values) if self._is_within else values

    def logll(self, delta: Array) -> float:
        """With fixed effects, that of first differences, as the frontier's is."""
        layout, size = self._layout, self.shape[1]
        spread = self._root.T @ (np.eye(size) + delta.T @ delta) @ self._root
        logdet = np.linalg.slogdet(spread * layout.n_rows / self.count)[1]
        jacobian = layout.weighted(np.log(layout.unit_sizes), by_unit=True).sum()
        level = self.count * (size * np.log(2 * np.pi * np.e) + logdet)
        return -float(level + self._is_within * size * jacobian) / 2

    def derivatives(self, delta: Array) -> tuple[Array, Array]:
        """The gradient of ``logll``, −nΔ(I + Δ′Δ)⁻¹, and its Hessian."""
        inverse = np.linalg.inv(np.eye(self.shape[1]) + delta.T @ delta)
        turned = delta @ inverse
        hessian = np.kron(np.eye(len(delta)) - turned @ delta.T, inverse)
        hessian -= np.einsum("ad,cb->abcd", turned, turned).reshape(hessian.shape)
        return -self.count * turned.ravel(), -self.count * hessian

    def scores(self, delta: Array) -> Array:
        """Each row's part of that gradient."""
        white = np.linalg.solve(self._root.T, self.stage.residuals.T).T
        spread = np.eye(self.shape[1]) + delta.T @ delta
        errors = np.linalg.solve(spread, (white - self._basis @ delta).T).T
        products = self._basis[:, :, None] * errors[:, None, :]
        scores = self._layout.weighted(products.reshape(len(errors), -1))
        return scores * self.count / len(errors)


def _maps(
    panel: Panel, options: Options, lam: float
) -> list[tuple[str, int, Transform]]:
    assert panel.endogenous is not None
    layout = panel.layout
    variables = list(enumerate(panel.endogenous.variables.values.T))
    maps: list[tuple[str, int, Transform]] = [("", k, np.asarray) for k, _ in variables]
    if options.slx_controls:
        spread = Multiplier(panel.weights_of(NOISE), lam)
        maps += [("W_", k, partial(_from_neighbours, spread)) for k, _ in variables]
    if options.mundlak:
        # The unit means of an endogenous variable are endogenous too.
        varying = [k for k, d in variables if not layout.is_constant_within_units(d)]
        maps += [("mean_", k, layout.between) for k in varying]
    return maps


def _from_neighbours(spread: Multiplier, errors: Array) -> Array:
    """With ε itself, this spans (I − λW)⁻¹ε: what spatial noise would make of it."""
    return spread.weights.lag(spread(errors))
