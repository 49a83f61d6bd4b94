"""Run the replicates of a bootstrap, and turn them into intervals."""

from collections import Counter
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import rankdata
from threadpoolctl import threadpool_limits

from .._exceptions import InferenceWarning, InputError, warn
from .._progress import progress_bar
from .._text import counted, listing
from .._typing import Array
from ..data._layout import Layout
from ..fit._fit import Fit
from ..fit._inefficiency import TOTAL, FromBenchmark
from ..fit._labels import MU
from ..spatial._structure import SpatialStructure
from ._sandwich import Adjustment, simulated_fit
from ._spillovers import Spillovers

_SPILLOVERS = ["direct", "spill_in", "spill_out", "total_in", "total_out"]
_MOST_VALUES = 300_000_000


class _Outcome(NamedTuple):
    """One set of parameters, with inefficiency for the rows of the data."""

    params: pd.Series
    inefficiency: Array
    own: Array
    spatial: SpatialStructure


class _Kept(NamedTuple):
    """What is stored of a replicate."""

    params: pd.Series
    rows: dict[str, Array]


@dataclass(frozen=True, repr=False)
class Bootstrap:
    """Percentile intervals from a parametric bootstrap. Made by ``bootstrap``.

    Attributes
    ----------
    params : DataFrame
        ``estimate``, ``std_err``, ``lower`` and ``upper`` for each parameter.
    efficiency : DataFrame
        ``efficiency``, ``lower`` and ``upper`` for each row.
    ranks : DataFrame
        ``rank`` within the period (1 is the most efficient), ``lower`` and ``upper``.
    spillovers : DataFrame
        ``direct``, ``spill_in``, ``spill_out``, ``total_in`` and ``total_out`` on the
        inefficiency scale, each with ``_lower`` and ``_upper``.
    draws : DataFrame
        The parameters of each replicate that succeeded.
    reps, failed : int
        How many replicates were run, and how many of them failed.
    level : float

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(100, periods=4, rho=0.4)
    >>> spfront.ML_LagFrontier(sample.y, sample.x, sample.w).bootstrap(40)
    <Bootstrap: 40 replicates, 0 failed; see .params, .efficiency, .ranks, .spillovers>
    """

    params: pd.DataFrame
    efficiency: pd.DataFrame
    ranks: pd.DataFrame
    spillovers: pd.DataFrame
    draws: pd.DataFrame
    reps: int
    failed: int
    level: float

    def __repr__(self) -> str:
        return (
            f"<Bootstrap: {self.reps} replicates, {self.failed} failed; see .params, "
            ".efficiency, .ranks, .spillovers>"
        )


def run_bootstrap(
    fit: Fit, reps: int, seed: int, n_jobs: int | None, level: float, progress: bool
) -> Bootstrap:
    fit.refuse_explosive()
    if fit.spatial.inadmissible:
        raise InputError(
            "lambda is outside its admissible range, so it cannot be simulated."
        )
    layout, total = fit.layout, fit.inefficiency.mean(TOTAL)
    own = fit.own_inefficiency.mean(TOTAL)
    estimate = _Outcome(_all_params(fit), total, own, fit.spatial)
    if (size := reps * layout.n_rows * (2 + len(_SPILLOVERS))) > _MOST_VALUES:
        raise InputError(
            f"{reps:,} replicates of {layout.n_rows:,} rows need {size:,} stored "
            f"values; the limit is {_MOST_VALUES:,}. Use fewer replicates."
        )
    # Each replicate has its own stream, so the workers' number and order do not matter.
    streams = np.random.SeedSequence(seed).spawn(reps)
    adjustment = Adjustment(fit) if fit.options.robust else None
    tasks = (delayed(_one)(fit, adjustment, stream) for stream in streams)
    results = []
    with progress_bar(progress, "Bootstrap", " fits", reps) as bar:
        for result in _workers(n_jobs)(tasks):
            results.append(result)
            bar.update()
    good = [result for result in results if not isinstance(result, str)]
    if failures := Counter(result for result in results if isinstance(result, str)):
        causes = listing((f"{why} ({n})" for why, n in failures.most_common()), 3, str)
        message = (
            f"{counted(failures.total(), 'replicate')} of {reps} failed: {causes}."
        )
        if len(good) < 2:
            raise InputError(f"{message} Simplify the model, or raise max_iter.")
        message += " The intervals use the rest, and may be too narrow."
        warn(InferenceWarning(message))

    tails = [(1 - level) / 2, (1 + level) / 2]
    columns = {}
    for name, values in _by_row(estimate, layout).items():
        draws = np.array([one.rows[name] for one in good])
        method: Any = "inverted_cdf" if name == "rank" else "linear"
        ends = np.quantile(draws, tails, axis=0, method=method).astype(float)
        columns[name] = values, *ends
    parameters = pd.DataFrame([one.params for one in good])
    parameters = parameters.reindex(columns=estimate.params.index)
    if isinstance(fit.inefficiency, FromBenchmark):
        # The replicates would repeat the upward bias of the best effect.
        for name, limits in _at_limits(fit, parameters, tails).items():
            columns[name] = (columns[name][0], *limits)

    def table(names: list[str], prefixed: bool) -> pd.DataFrame:
        shown: dict[str, Array] = {}
        for name in names:
            prefix, (value, lower, upper) = f"{name}_" * prefixed, columns[name]
            shown |= {name: value, f"{prefix}lower": lower, f"{prefix}upper": upper}
        return layout.table(shown)

    return Bootstrap(
        _parameter_table(estimate.params, parameters, tails),
        table(["efficiency"], False),
        table(["rank"], False),
        table(_SPILLOVERS, True),
        parameters.reset_index(drop=True),
        reps,
        reps - len(good),
        level,
    )


def _workers(n_jobs: int | None) -> Parallel:
    try:
        return Parallel(n_jobs, return_as="generator")
    except ValueError:
        # The multiprocessing backend gives its results only once all are in.
        return Parallel(n_jobs)


def _one(
    fit: Fit, adjustment: Adjustment | None, stream: np.random.SeedSequence
) -> _Kept | str:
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
        params = pd.Series({**_all_params(other), **translated, **changes})
        rows = _by_row(_Outcome(params, *drawn, other.spatial.at(changes)), fit.layout)
    return _Kept(params, {k: values.astype(np.float32) for k, values in rows.items()})


def _all_params(fit: Fit) -> pd.Series:
    """``params``, and the value zero of what is on that boundary."""
    names = [k for k in fit.at_boundary if k != MU and k not in fit.params]
    zeros = pd.Series(0.0, index=names)
    return pd.concat([fit.params, zeros]) if len(zeros) else fit.params


def _parameter_table(
    estimate: pd.Series, draws: pd.DataFrame, tails: list[float]
) -> pd.DataFrame:
    if (gaps := draws.isna()).any(axis=None):
        warn(
            InferenceWarning(
                f"In {counted(gaps.any(axis=1).sum(), 'replicate')} a scale was zero, "
                f"which leaves {listing(draws.columns[gaps.any()])} without meaning. "
                "Their limits use the other replicates, and may be too narrow."
            )
        )
    rows = []
    for _, column in draws.items():
        if np.isinf(column).any():
            rows.append([np.inf, *column.quantile(tails, interpolation="nearest")])
        else:
            rows.append([column.std(), *column.quantile(tails)])
    table = pd.DataFrame(rows, draws.columns, ["std_err", "lower", "upper"])
    return estimate.to_frame("estimate").join(table)


def _at_limits(
    fit: Fit, draws: pd.DataFrame, tails: list[float]
) -> dict[str, tuple[Array, Array]]:
    """Each measure's range over the limits of inefficiency and of its multiplier."""
    labels = list(fit.spatial.spillover_parameters)
    ends = product(*(draws[label].quantile(tails) for label in labels))
    structures = [fit.spatial.at(dict(zip(labels, end, strict=True))) for end in ends]
    limits = [fit.inefficiency.quantile(tail, TOTAL) for tail in tails]
    corners = [
        _by_row(_Outcome(fit.params, u, u, spatial), fit.layout)
        for u, spatial in product(limits, structures)
    ]
    values = {
        n: np.array([c[n] for c in corners]) for n in ["efficiency", *_SPILLOVERS]
    }
    return {name: (v.min(axis=0), v.max(axis=0)) for name, v in values.items()}


def _by_row(outcome: _Outcome, layout: Layout) -> dict[str, Array]:
    u = outcome.inefficiency
    ranks = np.concatenate([rankdata(u[rows], "min") for rows in layout.period_rows])
    flows = Spillovers(layout, outcome.spatial.spillover, outcome.own, "inefficiency")
    amounts = {k: v for k, v in flows.amounts().items() if k in _SPILLOVERS}
    return {"efficiency": np.exp(-u), "rank": ranks} | amounts
