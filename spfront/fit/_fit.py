"""The one value that every estimator returns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .._exceptions import FrontierWarning, InputError
from .._options import frontier_sign
from .._typing import Array
from ..data._design import Design
from ..data._layout import Layout
from ..data._panel import Panel
from ..data.periods._time import order_warning
from ..distributions._truncated import TruncatedNormal
from ..spatial._mean_multipliers import MeanMultipliers
from ..spatial._structure import Channel, SpatialStructure
from ._endogeneity import Endogeneity
from ._inefficiency import Inefficiency, mean_efficiency
from ._labels import SIGMA_U, SIGMA_V
from ._likelihood import Likelihood
from ._options import Options
from ._protocols import Description, ErrorModel, Estimator, PeriodNoise
from ._specification import corrects_periods


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """Arrays are in the layout's row order. ``params`` are the free parameters."""

    estimator: Estimator
    panel: Panel
    options: Options
    design: Design
    spatial: SpatialStructure
    params: pd.Series
    cov_params: pd.DataFrame
    # By name; the mean of one that varies.
    scales: dict[str, float]
    sig2: Any
    # Each row's unit effect, fixed or predicted.
    effects: Array | None
    errors: ErrorModel
    inefficiency: Inefficiency
    # What arises in each row, where ``inefficiency`` includes the neighbours'.
    intrinsic: Inefficiency | None = None
    converged: bool
    at_boundary: tuple[str, ...] = ()
    # Those of the estimates; ``warnings`` adds those of the data.
    own_warnings: tuple[FrontierWarning, ...]
    description: Description
    likelihood: Likelihood | None = None
    r2: float | None = None
    period_noise: PeriodNoise | None = None
    endogeneity: Endogeneity | None = None
    # Where a period's rows share one draw of inefficiency: that, given the data.
    factor: TruncatedNormal | None = None
    # The automatic checks, which the user's own fit gets and a refit does not.
    checks: pd.DataFrame | None = None

    def refitted(self, panel: Panel, **changes: Any) -> "Fit":
        """The same model with other data or options, fitted without a word."""
        fit = self.estimator(panel, replace(self.options, progress=False, **changes))
        fit.release()
        return fit

    def release(self) -> None:
        """Free what the estimator kept for the checks."""
        if self.likelihood and self.likelihood.alternatives:
            self.likelihood.alternatives.release()

    @property
    def layout(self) -> Layout:
        return self.panel.layout

    @property
    def sign(self) -> int:
        return frontier_sign(self.options.frontier)

    @property
    def has_fixed_effects(self) -> bool:
        return self.estimator.effects == "fixed"

    @property
    def ties_periods(self) -> bool:
        """Whether some part of the model lasts within each unit."""
        return bool(self.estimator.effects or self.options.patterns)

    @property
    def is_clustered(self) -> bool:
        robust = self.options.robust
        return robust == "cluster" or bool(robust and self.ties_periods)

    @property
    def corrects_periods(self) -> bool:
        """Whether the spatial parameters allow for an effect in every period."""
        # A composite likelihood ignores the dependence between units, and so the bias.
        is_composite = self.likelihood and self.likelihood.is_composite
        is_liable = bool(self.liable_channels) and not is_composite
        return is_liable and corrects_periods(self.design, self.options)

    @property
    def liable_channels(self) -> list[Channel]:
        """Those that period effects bias: all but a lag of y that has instruments."""
        is_two_stage = self.endogeneity and not self.likelihood
        channels = self.spatial.channels
        return [c for c in channels if not (is_two_stage and c.kind.of_regressors)]

    @property
    def control(self) -> Any:
        """The part of the residuals that the first stage's errors explain."""
        return self.endogeneity.term if self.endogeneity else 0.0

    @property
    def full_design(self) -> Design:
        """With the columns of any control term."""
        if self.endogeneity is None:
            return self.design
        values = np.hstack([self.design.values, self.endogeneity.controls])
        return replace(self.design, values=values)

    @property
    def exogenous_regressors(self) -> Array:
        """With any endogenous ones at their first stage's values."""
        return self.endogeneity.regressors if self.endogeneity else self.design.values

    @property
    def is_explosive(self) -> bool:
        """Whether a lag of y lies outside its range, and so has no multiplier."""
        return any(
            k in self.spatial.spillover_parameters for k in self.spatial.inadmissible
        )

    def refuse_explosive(self) -> None:
        if self.is_explosive:
            raise InputError(
                "rho is outside its admissible range, so there are no impacts or "
                "spillovers. See the fit's warning."
            )

    @property
    def fixed_effects(self) -> Any:
        return self.effects if self.has_fixed_effects else 0.0

    @cached_property
    def warnings(self) -> tuple[FrontierWarning, ...]:
        """Those of the data, then those of the estimates."""
        options, order = self.options, None
        has_list = isinstance(options.groups, list | tuple | np.ndarray) or any(
            weights.is_list for weights in self.panel.given.values()
        )
        if self.layout.is_panel and (options.uses_time or has_list):
            order = order_warning(self.layout.index.get_level_values(1).unique())
        is_new = order and all(one.code != order.code for one in self.panel.warnings)
        return (
            *self.panel.warnings,
            *([order] if order and is_new else []),
            *self.own_warnings,
        )

    @cached_property
    def slopes(self) -> Array:
        """The coefficients of the design's columns."""
        return self.params.to_numpy()[: len(self.design.names)]

    @cached_property
    def coefficients(self) -> pd.Series:
        """spreg's ``betas``: the slopes, then the spatial parameters, free or not."""
        spatial = self.spatial.parameters
        return pd.Series(
            [*self.slopes, *spatial.values()], [*self.design.names, *spatial], float
        )

    @cached_property
    def covariance(self) -> pd.DataFrame:
        """Of the ``coefficients``; zero for those that are not free."""
        names = self.coefficients.index
        return self.cov_params.reindex(index=names, columns=names, fill_value=0.0)

    @property
    def bounded_by_zero(self) -> set[str]:
        return {*self.scales, *self.spatial.bounded}

    @property
    def std_err(self) -> Array:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0.0))

    @property
    def signal_to_noise(self) -> float:
        noise = self.scales[SIGMA_V]
        return self.scales[SIGMA_U] / noise if noise else np.inf

    @property
    def exogenous_part(self) -> Array:
        return self.design.values @ self.slopes + self.fixed_effects

    @cached_property
    def residuals(self) -> Array:
        return self.spatial.unlagged(self.panel.y) - self.exogenous_part

    @cached_property
    def reduced_form(self) -> Array:
        """The frontier, without the neighbours' y."""
        return self.spatial.reduced_form(self.exogenous_part)

    @property
    def own_inefficiency(self) -> Inefficiency:
        """What arises in each row, before any spills over."""
        return self.intrinsic or self.inefficiency

    @property
    def mean_efficiency(self) -> float:
        return mean_efficiency(self.inefficiency, self.layout.row_weights)

    @cached_property
    def mean_multipliers(self) -> MeanMultipliers:
        return MeanMultipliers(
            self.spatial.whole, self.panel.slx_weights.whole, self.design.order
        )

    def pseudo_r2(self, fitted: Array) -> float:
        if np.ptp(fitted) <= 1e-12 * np.abs(fitted).max():
            return 0.0
        return float(np.corrcoef(self.panel.y, fitted)[0, 1] ** 2)


class Fitted(Protocol):
    """A user's model, which hands its results over as arrays do ``__array__``."""

    @property
    def __spfront__(self) -> object: ...


def fit_of(model: Fitted) -> Fit:
    fit = getattr(model, "__spfront__", None)
    if not isinstance(fit, Fit):
        raise InputError(
            f"Expected a fitted spfront model, not a {type(model).__name__}."
        )
    return fit


def likelihood_of(fit: Fit) -> Likelihood:
    if fit.likelihood is None:
        raise InputError("This needs a likelihood, and the model is distribution-free.")
    return fit.likelihood


def named_models(models: Mapping[str, Fitted] | Iterable[Fitted]) -> dict[str, Fitted]:
    named = {}
    if isinstance(models, Mapping):
        named = {str(name): model for name, model in models.items()}
    elif isinstance(models, Iterable) and not isinstance(models, str):
        named = {f"({k}) {type(m).__name__}": m for k, m in enumerate(models, 1)}
    if not named:
        raise InputError("Expected a list or a dict of fitted models.")
    return named
