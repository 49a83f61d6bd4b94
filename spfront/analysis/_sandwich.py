"""Carry a fit's robust covariance into intervals that come from its model.

Replicates of independent errors spread as the Hessian says. Each one's distance from
the estimates is mapped so that they spread as the sandwich says instead.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg

from .._typing import Array
from ..distributions._statistics import covariance_root
from ..fit._fit import Fit

_REFERENCE_SAMPLES = 8


def simulated_fit(fit: Fit, rng: np.random.Generator, robust: str | None = None) -> Fit:
    effect, noise, shortfall = fit.errors.draw(rng)
    if fit.endogeneity and fit.endogeneity.drawn_term:
        effect = effect + fit.endogeneity.drawn_term(rng)
    y = fit.spatial.outcome(fit.exogenous_part + effect, noise, shortfall, rng)
    changes = fit.errors.replicate_options
    return fit.refitted(replace(fit.panel, y=y), robust=robust, **changes)


def model_covariance(fit: Fit) -> pd.DataFrame:
    """The covariance that the estimates would have if the model's errors held."""
    is_weighted = fit.layout.row_weights is not None
    if fit.likelihood and not is_weighted:
        return fit.refitted(fit.panel, robust=None).cov_params
    # The moments' own covariance allows for serial correlation even without robust=,
    # and weighted estimates need the sandwich even where the model holds.
    rng, labels = np.random.default_rng(fit.options.seed), fit.params.index
    robust = "white" if is_weighted else None
    fits = [simulated_fit(fit, rng, robust) for _ in range(_REFERENCE_SAMPLES)]
    samples = [one.cov_params for one in fits if one.params.index.equals(labels)]
    return pd.DataFrame(np.mean(samples or [fit.cov_params], axis=0), labels, labels)


class Adjustment:
    """Each block of parameters has its own map, since replicates can lack some."""

    def __init__(self, fit: Fit) -> None:
        self._fit, model = fit, model_covariance(fit)
        blocks = (
            fit.likelihood.labels.values() if fit.likelihood else [fit.params.index]
        )
        self._maps, self._of_slopes = [], []
        for k, labels in enumerate(map(list, blocks)):
            own, robust = (one.loc[labels, labels] for one in (model, fit.cov_params))
            has_constant = k == 0 and fit.design.has_constant
            if labels:
                self._maps.append((labels, _map(own, robust, has_constant)))
            if labels and k == 0:
                self._of_slopes = [(labels, _map(own, robust, has_constant, True))]

    def __call__(
        self, params: pd.Series, scales: dict[str, float], rng: np.random.Generator
    ) -> pd.Series:
        """``params`` are a replicate's, of those that mean the same as the fit's."""
        fit, adjusted, stretch = self._fit, params.copy(), 1.0
        if fit.is_clustered:
            # A covariance from few clusters is itself uncertain, as in Student's t.
            freedom = fit.layout.clusters.count - 1
            stretch = np.sqrt(freedom / rng.chisquare(freedom))
        # A scale that leaves zero moves the level and the others by jumps, of which the
        # fit's covariance knows nothing.
        has_jumped = any(scales[k] > 0 for k, own in fit.scales.items() if own == 0)
        for labels, matrix in self._of_slopes if has_jumped else self._maps:
            if not set(labels) <= set(params.index):
                continue
            own, drawn = fit.params[labels].to_numpy(), params[labels].to_numpy()
            if labels[0] in fit.scales:
                power = np.clip(stretch * matrix[0, 0] * np.log(drawn / own), -20, 20)
                adjusted[labels] = own * np.exp(power)
            else:
                adjusted[labels] = own + stretch * matrix @ (drawn - own)
        carriers = [k for k in fit.spatial.spillover_parameters if k in params]
        while not all(map(fit.panel.weights.admits, adjusted[carriers])):
            adjusted = (adjusted + params) / 2
        return adjusted


def _map(
    model: pd.DataFrame,
    robust: pd.DataFrame,
    has_constant: bool,
    keeps_level: bool = False,
) -> Array:
    """A with A·model·A′ = robust, and as near to the identity as can be."""
    root = covariance_root(model.to_numpy())
    if has_constant:
        # With a triangular root, the first axis moves the constant alone.
        root = linalg.rq(root)[0]
    sizes = np.linalg.norm(root, axis=1)
    whiten = np.linalg.pinv(root / sizes[:, None]) / sizes
    relative = whiten @ robust.to_numpy() @ whiten.T
    if has_constant:
        # It jumps with σᵤ in some replicates, which must not pass into the slopes.
        relative[0, 1:] = relative[1:, 0] = 0.0
        relative[0, 0] = 1.0 if keeps_level else relative[0, 0]
    values, axes = np.linalg.eigh(relative)
    return root @ (axes * np.sqrt(np.maximum(values, 0.0))) @ axes.T @ whiten
