"""Run the replicates of a parametric bootstrap, with any robust covariance."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import linalg
from threadpoolctl import threadpool_limits

from .._exceptions import InferenceWarning, InputError, warn
from .._progress import progress_bar
from .._text import counted, listing
from .._typing import Array
from ..distributions._statistics import covariance_root
from ..fit._fit import Fit
from ..fit._labels import MU
from ..spatial._structure import SpatialStructure

Kept = TypeVar("Kept")
_MOST_VALUES = 300_000_000
_REFERENCE_SAMPLES = 8


class Outcome(NamedTuple):
    """One set of parameters, with inefficiency for the rows of the data."""

    params: pd.Series
    inefficiency: Array
    own: Array
    spatial: SpatialStructure


class Replicates(NamedTuple):
    reps: int
    seed: int
    n_jobs: int | None
    level: float
    progress: bool

    @property
    def tails(self) -> list[float]:
        return [(1 - self.level) / 2, (1 + self.level) / 2]

    def kept(
        self, fit: Fit, keep: Callable[[Outcome, Fit], Kept], size: int
    ) -> list[Kept]:
        """``keep`` applied to each replicate that succeeds. It returns ``size``
        values."""
        fit.refuse_explosive()
        if fit.spatial.inadmissible:
            raise InputError(
                "lambda is outside its admissible range, so it cannot be simulated."
            )
        if (total := self.reps * size) > _MOST_VALUES:
            raise InputError(
                f"{self.reps:,} replicates of {fit.layout.n_rows:,} rows need "
                f"{total:,} stored values; the limit is {_MOST_VALUES:,}. Use fewer "
                "replicates."
            )
        # Each has its own stream, so the workers' number and order do not matter.
        streams = np.random.SeedSequence(self.seed).spawn(self.reps)
        adjustment = _SandwichAdjustment(fit) if fit.options.robust else None
        tasks = (
            delayed(_replicate)(fit, adjustment, keep, stream) for stream in streams
        )
        results = []
        with progress_bar(self.progress, "Bootstrap", " fits", self.reps) as bar:
            for result in _workers(self.n_jobs)(tasks):
                results.append(result)
                bar.update()
        successes = [result for result in results if not isinstance(result, str)]
        if failures := Counter(result for result in results if isinstance(result, str)):
            causes = listing(
                (f"{why} ({n})" for why, n in failures.most_common()), 3, str
            )
            failed = counted(failures.total(), "replicate")
            message = f"{failed} of {self.reps} failed: {causes}."
            if len(successes) < 2:
                raise InputError(f"{message} Simplify the model, or raise max_iter.")
            message += " The intervals use the rest, and may be too narrow."
            warn(InferenceWarning(message, code="failed_replicates"))
        return successes


def _workers(n_jobs: int | None) -> Parallel:
    try:
        return Parallel(n_jobs, return_as="generator")
    except ValueError:
        # The multiprocessing backend gives its results only once all are in.
        return Parallel(n_jobs)


def simulated_fit(fit: Fit, rng: np.random.Generator, robust: str | None = None) -> Fit:
    """Draw y from the fitted model, and fit the same model to it."""
    effect, noise, inefficiency = fit.errors.draw(rng)
    if fit.endogeneity and fit.endogeneity.drawn_term:
        effect = effect + fit.endogeneity.drawn_term(rng)
    y = fit.spatial.outcome(fit.exogenous_part + effect, noise, inefficiency, rng)
    changes = fit.errors.replicate_options
    return fit.refitted(replace(fit.panel, y=y), robust=robust, **changes)


def _model_covariance(fit: Fit) -> pd.DataFrame:
    """The covariance of the estimates if the model's error assumptions are true."""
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


class _SandwichAdjustment:
    """Rescales the replicates so that their covariance is the fit's robust one.

    Replicates have independent errors, so their covariance is the model's. A replicate
    θ* becomes θ̂ + t·A(θ* − θ̂), with A from ``_linear_map``; for a scale this is done
    in logs. With G clusters t = √((G − 1)/χ²(G − 1)), and otherwise t = 1. Each block
    of parameters has its own A, because a replicate can lack some blocks.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit, model = fit, _model_covariance(fit)
        blocks = (
            fit.likelihood.labels.values() if fit.likelihood else [fit.params.index]
        )
        self._maps, self._of_slopes = [], []
        for k, labels in enumerate(map(list, blocks)):
            own, robust = (one.loc[labels, labels] for one in (model, fit.cov_params))
            has_constant = k == 0 and fit.design.has_constant
            if labels:
                self._maps.append((labels, _linear_map(own, robust, has_constant)))
            if labels and k == 0:
                self._of_slopes = [
                    (labels, _linear_map(own, robust, has_constant, True))
                ]

    def __call__(
        self, params: pd.Series, scales: dict[str, float], rng: np.random.Generator
    ) -> pd.Series:
        """``params`` are a replicate's, of those that mean the same as the fit's."""
        fit, adjusted, t_factor = self._fit, params.copy(), 1.0
        if fit.is_clustered:
            # A covariance from few clusters is itself uncertain, as in Student's t.
            freedom = fit.layout.clusters.count - 1
            t_factor = np.sqrt(freedom / rng.chisquare(freedom))
        # If a scale is zero in the fit but not in the replicate, the constant and the
        # other scales jump. The fit's covariance does not describe that, so only the
        # slopes are rescaled.
        left_boundary = any(scales[k] > 0 for k, own in fit.scales.items() if own == 0)
        for labels, matrix in self._of_slopes if left_boundary else self._maps:
            if not set(labels) <= set(params.index):
                continue
            own, drawn = fit.params[labels].to_numpy(), params[labels].to_numpy()
            if labels[0] in fit.scales and labels[0] not in fit.design.names:
                power = np.clip(t_factor * matrix[0, 0] * np.log(drawn / own), -20, 20)
                adjusted[labels] = own * np.exp(power)
            else:
                adjusted[labels] = own + t_factor * matrix @ (drawn - own)
        spatial_labels = [k for k in fit.spatial.spillover_parameters if k in params]
        while not all(map(fit.panel.weights.admits, adjusted[spatial_labels])):
            adjusted = (adjusted + params) / 2
        return adjusted


def _linear_map(
    model: pd.DataFrame,
    robust: pd.DataFrame,
    has_constant: bool,
    keeps_level: bool = False,
) -> Array:
    """A with A·model·A′ = robust: A = L(L⁻¹·robust·L⁻ᵀ)^½·L⁻¹, where LL′ = model.

    The constant is rescaled apart from the slopes, or not at all with ``keeps_level``.
    """
    root = covariance_root(model.to_numpy())
    if has_constant:
        # With a triangular root, the first axis moves the constant alone.
        root = linalg.rq(root)[0]
    sizes = np.linalg.norm(root, axis=1)
    whiten = np.linalg.pinv(root / sizes[:, None]) / sizes
    relative = whiten @ robust.to_numpy() @ whiten.T
    if has_constant:
        # The constant jumps with σᵤ in some replicates, and that must not affect the
        # slopes.
        relative[0, 1:] = relative[1:, 0] = 0.0
        relative[0, 0] = 1.0 if keeps_level else relative[0, 0]
    values, axes = np.linalg.eigh(relative)
    return root @ (axes * np.sqrt(np.maximum(values, 0.0))) @ axes.T @ whiten


def _replicate(
    fit: Fit,
    adjustment: _SandwichAdjustment | None,
    keep: Callable[[Outcome, Fit], Kept],
    stream: np.random.SeedSequence,
) -> Kept | str:
    """One replicate, or why it failed."""
    rng = np.random.default_rng(stream)
    # Threads inside BLAS change the rounding, which would vary with n_jobs.
    with threadpool_limits(1):
        try:
            other = simulated_fit(fit, rng)
            if not other.converged:
                return "no convergence"
            other.refuse_explosive()
            translated, changes = other.errors.params_like(fit), {}
            if adjustment:
                comparable = other.params.drop(list(translated), errors="ignore")
                changes = dict(adjustment(comparable, other.scales, rng))
            drawn = other.errors.draw_given(fit, rng, changes)
        except (InputError, FloatingPointError, np.linalg.LinAlgError) as error:
            return str(error).split(".")[0]
        params = pd.Series({**all_params(other), **translated, **changes})
        return keep(Outcome(params, *drawn, other.spatial.at(changes)), other)


def all_params(fit: Fit) -> pd.Series:
    """``params``, and a zero for each parameter that is on its boundary of zero."""
    names = [k for k in fit.at_boundary if k != MU and k not in fit.params]
    zeros = pd.Series(0.0, index=names)
    return pd.concat([fit.params, zeros]) if len(zeros) else fit.params
