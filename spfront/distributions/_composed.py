"""The composed error v − u at given parameters, with the exact limits at zero."""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Array
from ._families import Distribution, M, Terms, U, V, normal_terms
from ._located import located, located_alone
from ._truncated import TruncatedNormal


class Composed(NamedTuple):
    """``None`` stands for a scale, or a truncated normal's location, of zero."""

    distribution: Distribution
    noise: Any
    scale: Any
    location: Any = None

    def terms(self, e: Array, in_scales: bool = True) -> Terms:
        if self.scale is None:
            return normal_terms(e, self.noise, V)
        if self.location is not None:
            if self.noise is None:
                return located_alone(e, self.scale, self.location)
            return located(e, self.noise, self.scale, self.location, in_scales)
        if self.noise is None:
            return self.distribution.alone(e, self.scale)
        return self.distribution.composed(e, self.noise, self.scale, in_scales)

    def posterior(self, e: Array) -> TruncatedNormal:
        if self.scale is None:
            return TruncatedNormal(np.zeros_like(e), 0.0)
        if self.noise is None:
            return TruncatedNormal(-e, 0.0)
        centre, spread = self.distribution.posterior(e, self.noise, self.scale)
        if self.location is not None:
            centre = centre + self.location * (spread / self.scale) ** 2
        return TruncatedNormal(centre, spread)

    def select(self, index: Any) -> "Composed":
        """The parameters of some rows; one that does not vary stays a number."""
        chosen = (part[index] if np.ndim(part) else part for part in self[1:])
        return Composed(self.distribution, *chosen)

    def mean_inefficiency(self) -> Any:
        if self.location is not None:
            return TruncatedNormal(self.location, self.scale).mean()
        return 0.0 if self.scale is None else self.distribution.mean * self.scale

    def inefficiency_variance(self) -> Any:
        if self.location is not None:
            return TruncatedNormal(self.location, self.scale).variance()
        return 0.0 if self.scale is None else self.distribution.variance * self.scale**2

    def mean_slopes(self) -> dict[str, Any]:
        """The derivatives of E[u] in ln(scale) and any location."""
        if self.location is None:
            return {U: self.mean_inefficiency()}
        in_location = self.inefficiency_variance() / self.scale**2
        return {
            U: self.mean_inefficiency() - self.location * in_location,
            M: in_location,
        }

    def variances(self) -> tuple[float, float]:
        """The average variances of v and of u."""
        noise = 0.0 if self.noise is None else np.mean(self.noise**2)
        return float(noise), float(np.mean(self.inefficiency_variance()))

    def draw(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws of v and of u."""
        noise, scale = (0.0 if s is None else s for s in (self.noise, self.scale))
        v, chances = noise * rng.standard_normal(size), rng.random(size)
        if self.location is not None:
            return v, TruncatedNormal(self.location, scale).quantile(chances)
        return v, scale * self.distribution.quantile(chances)
