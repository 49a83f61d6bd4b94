"""The composed error v − u at given parameters, with the exact limits at zero."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from .._typing import Array
from ._families import Distribution, M, Terms, U, V, normal_terms
from ._located import located, located_alone
from ._truncated import TruncatedNormal


class Conditional(Protocol):
    """The distribution of each row's u given its error. Results are by row."""

    def mean(self) -> Array: ...

    def mode(self) -> Array: ...

    def quantile(self, probability: Any) -> Array:
        """For one probability, or one for each row."""

    def log_mean_of_exp(self, rate: Any) -> Array:
        """ln E exp(−rate·u)."""


@dataclass(eq=False)
class Composed:
    """With normal noise, whose scale is ``noise``; ``scale`` is that of u.

    Each is a number, or has one for each row. ``None`` stands for a scale, or a
    truncated normal's location, of zero. Another kind of noise is a subclass, which
    overrides ``terms``, ``conditional``, ``noise_variance`` and ``draw``.
    """

    distribution: Distribution
    noise: Any
    scale: Any
    location: Any = None

    def terms(self, e: Array, in_scales: bool = True) -> Terms:
        """ln f(e) and its derivatives. Without ``in_scales``, those in e are enough."""
        if self.scale is None:
            return normal_terms(e, self.noise, V)
        if self.location is not None:
            if self.noise is None:
                return located_alone(e, self.scale, self.location)
            return located(e, self.noise, self.scale, self.location, in_scales)
        if self.noise is None:
            return self.distribution.alone(e, self.scale)
        return self.distribution.composed(e, self.noise, self.scale, in_scales)

    def conditional(self, e: Array) -> Conditional:
        """The distribution of u given v − u = e."""
        return self.posterior(e)

    def posterior(self, e: Array) -> TruncatedNormal:
        """The same with normal noise, where it is a truncated normal."""
        if self.scale is None:
            return TruncatedNormal(np.zeros_like(e), 0.0)
        if self.noise is None:
            return TruncatedNormal(-e, 0.0)
        centre, spread = self.distribution.posterior(e, self.noise, self.scale)
        if self.location is not None:
            centre = centre + self.location * (spread / self.scale) ** 2
        return TruncatedNormal(centre, spread)

    def select(self, index: Any) -> Self:
        """The parameters of some rows; one that does not vary stays a number."""
        parts = vars(self).items()
        return replace(self, **{k: v[index] for k, v in parts if _is_by_row(v)})

    def mean_inefficiency(self) -> Any:
        if self.location is not None:
            return TruncatedNormal(self.location, self.scale).mean()
        return 0.0 if self.scale is None else self.distribution.mean * self.scale

    def noise_variance(self) -> Any:
        return 0.0 if self.noise is None else self.noise**2

    def inefficiency_variance(self) -> Any:
        if self.location is not None:
            return TruncatedNormal(self.location, self.scale).variance()
        return 0.0 if self.scale is None else self.distribution.variance * self.scale**2

    def mean_derivatives(self) -> dict[str, Any]:
        """∂E[u]/∂μ = Var(u)/σᵤ², and ∂E[u]/∂ln σᵤ = E[u] − μ·∂E[u]/∂μ."""
        if self.location is None:
            return {U: self.mean_inefficiency()}
        in_location = self.inefficiency_variance() / self.scale**2
        return {
            U: self.mean_inefficiency() - self.location * in_location,
            M: in_location,
        }

    def variances(self) -> tuple[float, float]:
        """The average variances of v and of u."""
        noise, inefficiency = self.noise_variance(), self.inefficiency_variance()
        return float(np.mean(noise)), float(np.mean(inefficiency))

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws of v and of u."""
        noise, scale = (0.0 if s is None else s for s in (self.noise, self.scale))
        v, chances = noise * rng.standard_normal(size), rng.random(size)
        if self.location is not None:
            return v, TruncatedNormal(self.location, scale).quantile(chances)
        return v, scale * self.distribution.quantile(chances)


def _is_by_row(part: object) -> bool:
    return isinstance(part, np.ndarray) and part.ndim > 0
