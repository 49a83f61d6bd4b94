"""The regressions of the endogenous variables on everything exogenous."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.special import fdtrc

from ..._exceptions import FrontierWarning, InferenceWarning, InputError
from ..._text import counted, listing
from ..._typing import Array, Transform
from ...data._collinearity import dependencies
from ...data._columns import Columns
from ...data._design import Design, too_few_rows, unabsorbed
from ...data._layout import Layout
from ...data._panel import Panel
from ..components._frontier import Orthonormal

# Staiger and Stock's rule of thumb.
_WEAK = 10.0


class FirstStage:
    """``absorb`` gives what ``n_absorbed`` terms, such as a constant, explain.

    With the sampling weights, the columns of ``basis`` have mean square one and no
    correlation. Its last ``n_excluded`` are what the ``excluded`` instruments add.
    ``more`` tells of other ways to get instruments.
    """

    def __init__(
        self,
        layout: Layout,
        endogenous: Columns,
        included: Array,
        excluded: Array,
        absorb: Transform,
        n_absorbed: int,
        more: str = "",
    ) -> None:
        self._layout, self.names, self._more = layout, endogenous.names, more
        self._roots = np.sqrt(layout.weighted(np.ones((layout.n_rows, 1))))
        every = unabsorbed(np.hstack([included, excluded]), absorb)
        redundant = dependencies(every)
        kept = [k for k in range(every.shape[1]) if k not in redundant]
        self.n_excluded = sum(k >= included.shape[1] for k in kept)
        self.freedom = layout.n_rows - n_absorbed - len(kept)
        if self.freedom <= len(self.names):
            raise too_few_rows(
                layout.n_rows, n_absorbed + len(kept) + len(self.names) + 1
            )
        self.basis = Orthonormal.of(self._roots * every[:, kept]).columns / self._roots
        self._excluded = self.basis[:, len(kept) - self.n_excluded :]
        values = unabsorbed(endogenous.values, absorb)
        self._slopes = self._regressed(values, self._excluded)
        self.residuals = values - self.fitted(values)
        self._refuse_unidentified(values)

    def fitted(self, values: Array) -> Array:
        return self.basis @ self._regressed(values, self.basis)

    @property
    def predicted(self) -> Array:
        """By the excluded instruments."""
        return self._excluded @ self._slopes

    @property
    def overidentifying(self) -> Array:
        """The combinations of those instruments that predict no endogenous variable."""
        slopes = self._slopes / np.linalg.norm(self._slopes, axis=0)
        return self._excluded @ null_space(slopes.T)

    def table(self, robust: str | None) -> pd.DataFrame:
        count, size = self.n_excluded, len(self.names)
        own = [self._wald(one, robust) / count for one in np.eye(size)]
        beyond = [self._wald(one, robust) for one in self._beyond_the_others]
        clusters = self._layout.clusters
        freedom = clusters.count - 1 if robust == "cluster" else self.freedom
        explained = np.sum(self._slopes**2, axis=0)
        left = self._layout.weighted(self.residuals**2).mean(axis=0)
        columns = {
            "statistic": own,
            "df": float(count),
            "p_value": fdtrc(count, freedom, own),
            "partial_r2": explained / (explained + left),
            "conditional": np.array(beyond) / (count - size + 1),
        }
        return pd.DataFrame(columns, pd.Index(self.names, name="variable"))

    @cached_property
    def _beyond_the_others(self) -> list[Array]:
        """Each variable, less its two-stage regression on the others (Sanderson and
        Windmeijer)."""
        found = []
        for k, own in enumerate(self._slopes.T):
            others = np.delete(self._slopes, k, axis=1)
            found.append(np.insert(-np.linalg.lstsq(others, own, None)[0], k, 1.0))
        return found

    def _wald(self, combination: Array, robust: str | None) -> float:
        """s′V⁻¹s, where s = Q′d for the excluded instruments Q, and V = Var s."""
        layout = self._layout
        sums = layout.n_rows * self._slopes @ combination
        errors = layout.weighted(self.residuals @ combination)
        if robust is None:
            return sums @ sums / layout.n_rows / (errors @ errors / self.freedom)
        parts = errors[:, None] * self._excluded
        parts = layout.clusters.sums(parts) if robust == "cluster" else parts
        meat = parts.T @ parts * len(parts) / (len(parts) - 1)
        return sums @ np.linalg.pinv(meat, hermitian=True) @ sums

    def _regressed(self, values: Array, basis: Array) -> Array:
        return basis.T @ self._layout.weighted(values) / len(values)

    def _refuse_unidentified(self, values: Array) -> None:
        if self.n_excluded < len(self.names):
            raise InputError(
                f"There are too few instruments for {listing(self.names, 8)}: only "
                f"{counted(self.n_excluded, 'column')} can be told from the exogenous "
                "regressors, the determinants and any unit effects. Give q at least "
                "one for each, which varies within units if those have effects."
                + self._more
            )
        sizes = np.linalg.norm(values, axis=0)
        is_exact = np.linalg.norm(self.residuals, axis=0) <= 1e-7 * sizes
        if faulty := [*np.flatnonzero(is_exact)] or [*dependencies(values)]:
            raise InputError(
                f"The endogenous {listing(self.names[k] for k in faulty)} is given "
                "exactly by the instruments, the other variables or the unit effects. "
                "Name each variable once in yend, and keep its parts out of q."
            )


def exogenous_columns(panel: Panel, design: Design) -> list[int]:
    """The positions of the regressors that hold no endogenous variable."""
    dependent = panel.endogenous.dependent["x"] if panel.endogenous else set()
    terms = enumerate(design.terms, design.has_constant)
    return [k for k, term in terms if term.source not in dependent]


def mixed_in(panel: Panel, design: Design) -> Array:
    """The exogenous parts of the other regressors, and of their spatial lags."""
    parts = [panel.endogenous.parts if panel.endogenous else panel.x.values[:, :0]]
    for _ in range(design.order if parts[0].size else 0):
        parts.append(panel.slx_weights.lag_of_data(parts[-1]))
    return np.hstack(parts)


def projected(panel: Panel, design: Design, stage: FirstStage) -> Array:
    """The regressors, with what is endogenous replaced by its first stage's fit."""
    values, mean = design.values.copy(), panel.layout.mean(design.values)
    own = exogenous_columns(panel, design)
    for k in set(range(design.has_constant, len(mean))) - set(own):
        values[:, k] = mean[k] + stage.fitted(values[:, k] - mean[k])
    return values


def instrument_warnings(
    panel: Panel, table: pd.DataFrame, has_effects: bool
) -> Iterator[FrontierWarning]:
    weak = table["conditional"][table["conditional"] < _WEAK]
    if len(weak):
        named = (f"{name} (F = {value:.1f})" for name, value in weak.items())
        beyond = ", given the other endogenous variables," if len(table) > 1 else ""
        yield InferenceWarning(
            f"The instruments are weak for {listing(named, 6, str)}: the first stage's "
            f"F{beyond} should be above {_WEAK:.0f}. The estimates may be biased, and "
            "their intervals too narrow. Find stronger instruments, or drop the "
            "weakest.",
            code="weak_instruments",
            subject=weak.index,
        )
    if has_effects and (lags := _own_lags(panel)):
        yield InferenceWarning(
            f"The model takes {listing(lags)}, another period's endogenous variable, "
            "as exogenous. With unit effects, each period's error includes that "
            "period's noise, so the estimates are biased by a term of order 1/T. Leave "
            "it out, or name it in yend, and use outside instruments.",
            code="lagged_endogenous",
            subject=lags,
        )


def _own_lags(panel: Panel) -> list[str]:
    if not (panel.endogenous and (source := panel.source)):
        return []
    of_yend = source.factors_of("yend").values()
    own = {name for one in of_yend for name in one.traits.variables}
    dependent = {panel.x.names[k] for k in panel.endogenous.dependent["x"]}
    factors = source.factors_of("q", "x").items()
    return [k for k, one in factors if one.traits.shifted & own and k not in dependent]
