"""Direct, indirect and total effects of the regressors (LeSage and Pace).

The effects of variable k are the entries of S(βₖI + θₖW + ...). Their means are
linear in the slopes, with weights that depend on the spatial parameters alone.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

from .._typing import Array
from ..distributions._statistics import covariance_root
from ..fit._fit import Fit

KINDS = ("direct", "indirect", "total")


class Impacts:
    """``covariance`` is that of the slopes, then of the parameters in the weights."""

    def __init__(self, fit: Fit) -> None:
        self._names, self._means = fit.panel.x.names, fit.mean_multipliers
        labels = fit.design.names + self._means.labels
        self._estimates = fit.coefficients[labels].to_numpy()
        self.covariance = fit.covariance.loc[labels, labels].to_numpy()
        self._redundant = fit.design.redundant
        self._spatial = slice(len(fit.design.names), None)
        # Picks each variable's coefficient on each power of W.
        self._picks = np.zeros((len(self._names), len(self._means.orders), len(labels)))
        for term, position in fit.design.positions.items():
            self._picks[term.source, term.order, position] = 1.0
        # Nothing is known of a variable that the effects have absorbed.
        self._picks[~self._picks[:, 0].any(axis=1)] = np.nan

    def linearised(self) -> tuple[Array, Array]:
        """The effects by (variable, kind), and their gradients in the coefficients."""
        means, slopes = self._means.with_slopes
        gradients = np.einsum("ko,voc->vkc", means, self._picks)
        effects = gradients @ self._estimates
        for k, slope in enumerate(slopes, self._spatial.start):
            gradients[:, :, k] = (self._picks @ self._estimates) @ slope.T
        return effects, gradients

    def delta(self) -> pd.DataFrame:
        effects, gradients = self.linearised()
        errors = delta_errors(gradients, self.covariance)
        return self._table(effects, errors)

    def simulated(self, draws: int, seed: int) -> pd.DataFrame:
        root = covariance_root(self.covariance)
        rng = np.random.default_rng(seed)
        sample = []
        for _ in range(1000 * draws):
            draw = self._estimates + root @ rng.standard_normal(len(root))
            if self._means.admits(draw[self._spatial]):
                sample.append(draw)
            if len(sample) == draws:
                break
        means = [self._means.at(draw[self._spatial]) for draw in sample]
        effects = np.einsum(
            "dko,voc,dc->dvk", means, self._picks, sample, optimize=True
        )
        errors = effects.std(axis=0, ddof=1)
        return self._table(self.linearised()[0], errors)

    def _table(self, effects: Array, errors: Array) -> pd.DataFrame:
        rows = [k for k in range(len(self._names)) if k not in self._redundant]
        return effects_table(self._names, effects, errors).iloc[rows]


def delta_errors(gradients: Array, covariance: Array) -> Array:
    return np.sqrt(np.abs(np.sum(gradients @ covariance * gradients, axis=-1)))


def effect_columns(effects: Array, errors: Array, null: Any = 0.0) -> dict[str, Array]:
    """Each kind of effect with its standard error and two-sided p-value."""
    # An effect that the model fixes at zero has no error, and no evidence against zero.
    z = np.divide(effects - null, errors, out=np.zeros_like(effects), where=errors != 0)
    columns = {}
    for k, kind in enumerate(KINDS):
        columns[kind] = effects[:, k]
        columns[f"{kind}_se"] = errors[:, k]
        columns[f"{kind}_p"] = 2 * norm.sf(np.abs(z[:, k]))
    return columns


def effects_table(
    names: list[str], effects: Array, errors: Array, null: Any = 0.0
) -> pd.DataFrame:
    index = pd.Index(names, name="variable")
    return pd.DataFrame(effect_columns(effects, errors, null), index=index)
