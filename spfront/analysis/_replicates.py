"""Run the replicates of a parametric bootstrap."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from .._exceptions import InferenceWarning, InputError, warn
from .._progress import progress_bar
from .._text import counted, listing
from .._typing import Array
from ..fit._fit import Fit
from ..fit._labels import MU
from ..spatial._structure import SpatialStructure
from ._sandwich import Adjustment, simulated_fit

Kept = TypeVar("Kept")
_MOST_VALUES = 300_000_000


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
        """What ``keep`` makes of each that succeeds, which is ``size`` values."""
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
        adjustment = Adjustment(fit) if fit.options.robust else None
        tasks = (delayed(_one)(fit, adjustment, keep, stream) for stream in streams)
        results = []
        with progress_bar(self.progress, "Bootstrap", " fits", self.reps) as bar:
            for result in _workers(self.n_jobs)(tasks):
                results.append(result)
                bar.update()
        good = [result for result in results if not isinstance(result, str)]
        if failures := Counter(result for result in results if isinstance(result, str)):
            causes = listing(
                (f"{why} ({n})" for why, n in failures.most_common()), 3, str
            )
            failed = counted(failures.total(), "replicate")
            message = f"{failed} of {self.reps} failed: {causes}."
            if len(good) < 2:
                raise InputError(f"{message} Simplify the model, or raise max_iter.")
            message += " The intervals use the rest, and may be too narrow."
            warn(InferenceWarning(message, code="failed_replicates"))
        return good


def _workers(n_jobs: int | None) -> Parallel:
    try:
        return Parallel(n_jobs, return_as="generator")
    except ValueError:
        # The multiprocessing backend gives its results only once all are in.
        return Parallel(n_jobs)


def _one(
    fit: Fit,
    adjustment: Adjustment | None,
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
                alike = other.params.drop(list(translated), errors="ignore")
                changes = dict(adjustment(alike, other.scales, rng))
            drawn = other.errors.draw_given(fit, rng, changes)
        except (InputError, FloatingPointError, np.linalg.LinAlgError) as error:
            return str(error).split(".")[0]
        params = pd.Series({**all_params(other), **translated, **changes})
        return keep(Outcome(params, *drawn, other.spatial.at(changes)), other)


def all_params(fit: Fit) -> pd.Series:
    """``params``, and the value zero of what is on that boundary."""
    names = [k for k in fit.at_boundary if k != MU and k not in fit.params]
    zeros = pd.Series(0.0, index=names)
    return pd.concat([fit.params, zeros]) if len(zeros) else fit.params
