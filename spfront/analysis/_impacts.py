"""Direct, indirect and total effects of the regressors (LeSage and Pace).

The effects of variable k are the entries of S(βₖI + θₖW + ...). Their means are
linear in the slopes, with weights that depend on the spatial parameters alone.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

from .._exceptions import InputError
from .._typing import Array
from ..distributions._statistics import covariance_root
from ..fit._fit import Fit

KINDS = ("direct", "indirect", "total")
_DRAWN_AT_ONCE, _MOST_DRAWN = 2_000_000, 200_000_000


class Impacts:
    """The mean effects Σₖ βₖ·tr(SWᵏ)/n (direct) and Σₖ βₖ·1′SWᵏ1/n (total).

    βₖ is a variable's coefficient on its k-th spatial lag. ``covariance`` is that of
    the slopes, followed by the spatial parameters of S.
    """

    def __init__(self, fit: Fit) -> None:
        fit.refuse_explosive()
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
        # A variable that the fixed effects absorb has no identified impact.
        self._picks[~self._picks[:, 0].any(axis=1)] = np.nan

    def linearised(self) -> tuple[Array, Array]:
        """The effects by (variable, kind), and their gradients in the coefficients."""
        means, slopes = self._means.with_derivatives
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
        """With errors from the effects at normal draws of the coefficients."""
        centre, count = self.linearised()[0], 0
        sums = np.zeros((2, *centre.shape))
        for sample in self._samples(draws, seed):
            means = self._means.at_each(sample[:, self._spatial])
            slopes = np.tensordot(sample, self._picks, (1, 2))
            deviations = slopes @ means.transpose(0, 2, 1) - centre
            sums, count = (
                sums + np.array([deviations.sum(axis=0), (deviations**2).sum(axis=0)]),
                count + len(sample),
            )
        variances = np.maximum(sums[1] - sums[0] ** 2 / count, 0) / (count - 1)
        return self._table(centre, np.sqrt(variances))

    def _samples(self, draws: int, seed: int) -> Iterator[Array]:
        """Batches of draws from N(estimates, covariance) that have an admissible ρ."""
        root, rng = covariance_root(self.covariance), np.random.default_rng(seed)
        if draws > (most := max(_MOST_DRAWN // len(root), 10_000)):
            raise InputError(
                f"draws={draws:,} is too many for this model; the limit is {most:,}. "
                "With 10,000, the standard errors are already within 1%."
            )
        size = min(draws, max(_DRAWN_AT_ONCE // len(root), 1))
        for _ in range(1000 * (draws // size + 1)):
            sample = self._estimates + rng.standard_normal((size, len(root))) @ root.T
            sample = sample[self._means.admit(sample[:, self._spatial])][:draws]
            if len(sample):
                yield sample
            if not (draws := draws - len(sample)):
                return

    def _table(self, effects: Array, errors: Array) -> pd.DataFrame:
        rows = [k for k in range(len(self._names)) if k not in self._redundant]
        return effects_table(self._names, effects, errors).iloc[rows]


def delta_errors(gradients: Array, covariance: Array) -> Array:
    """The delta method's standard errors √(g′Vg), for each gradient g."""
    return np.sqrt(np.abs(np.sum(gradients @ covariance * gradients, axis=-1)))


def effect_columns(effects: Array, errors: Array, null: Any = 0.0) -> dict[str, Array]:
    """Each kind of effect, its error, and the p-value 2Φ(−|effect − null|/error)."""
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
