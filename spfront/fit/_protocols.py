"""What an estimator supplies, so that later layers need not know which it is."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from .._typing import Array, Fact, Transform
from ..data._panel import Panel
from ..data._unobserved import Outline
from ._options import Options

if TYPE_CHECKING:
    from ._fit import Fit


class Estimator(Protocol):
    @property
    def effects(self) -> str | None:
        """``None``, "random" or "fixed"."""

    def __call__(self, panel: Panel, options: Options) -> "Fit": ...

    def outline(self, options: Options) -> Outline: ...


class Innovations(NamedTuple):
    """Spatially filtered errors with mean zero, and the variances of their parts."""

    values: Array
    noise: Array
    inefficiency: Array


class ErrorModel(Protocol):
    """The fitted distribution of the errors, before they spread between units."""

    # What finds the part of a column that lasts within units, and its size.
    unit_terms: tuple[Transform | None, int]
    # The options that a bootstrap's replicates change.
    replicate_options: dict[str, Any]

    @property
    def unit_basis(self) -> Array | None:
        """Columns that span that part, and are orthonormal within each unit."""

    def draw(self, rng: np.random.Generator) -> tuple[Array, ...]:
        """Any random effect, the noise, and what inefficiency takes from y."""

    def draw_given(
        self, fit: "Fit", rng: np.random.Generator, changes: Mapping[str, float]
    ) -> tuple[Array, Array]:
        """Reported and own inefficiency, given that fit's y and these parameters,
        with any ``changes``."""

    def params_like(self, fit: "Fit") -> Mapping[str, float]:
        """Those of these parameters whose meaning in that fit needs another value."""

    def expected_inefficiency(self, panel: Panel) -> Array: ...

    def innovations(self, fit: "Fit") -> Innovations: ...


class PeriodNoise(Protocol):
    """A spatial parameter of the noise, estimated for each period too."""

    residuals: Array
    # By group of periods, or a number.
    lam: Any

    def estimates(self) -> pd.DataFrame:
        """``lam``, ``lam_se`` and ``sig2`` by period."""

    def equality_tests(self) -> pd.DataFrame: ...


class Description(NamedTuple):
    """What the summary says of the method. The facts stand in two columns."""

    title: str
    left: list[Fact]
    right: list[Fact]
    efficiency_caption: str
    notes: list[str]
    # Where it is not the rows less the coefficients and any fixed effects.
    degrees_of_freedom: int | None = None
