"""Run the replicates of a bootstrap, and turn them into intervals."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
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
from ..spatial._multiplier import Multiplier
from ._spillovers import Spillovers

_SPILLOVERS = ["direct", "spill_in", "spill_out", "total_in", "total_out"]
_MOST_VALUES = 300_000_000


class Outcome(NamedTuple):
    """One set of parameters, with inefficiency for the rows of the data."""

    params: pd.Series
    inefficiency: Array
    own: Array
    multiplier: Multiplier


class _Kept(NamedTuple):
    """What is stored of a replicate."""

    params: pd.Series
    rho: float
    rows: dict[str, Array]


# Makes one replicate, or returns why it failed.
Replicate = Callable[[np.random.Generator], Outcome | str]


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
    estimate: Outcome,
    replicate: Replicate,
    layout: Layout,
    reps: int,
    seed: int,
    n_jobs: int | None,
    level: float,
    progress: bool,
    limits: tuple[Array, Array] | None = None,
) -> Bootstrap:
    """Any ``limits`` of inefficiency are used in place of the replicates' own."""
    if (size := reps * layout.n_rows * (2 + len(_SPILLOVERS))) > _MOST_VALUES:
        raise InputError(
            f"{reps:,} replicates of {layout.n_rows:,} rows need {size:,} stored "
            f"values; the limit is {_MOST_VALUES:,}. Use fewer replicates."
        )
    # Each replicate has its own stream, so the workers' number and order do not matter.
    streams = np.random.SeedSequence(seed).spawn(reps)
    tasks = (delayed(_one)(replicate, layout, stream) for stream in streams)
    results = []
    with progress_bar(progress, "Bootstrap", " fits", reps) as bar:
        for result in Parallel(n_jobs, return_as="generator")(tasks):
            results.append(result)
            bar.update()
    good = [result for result in results if not isinstance(result, str)]
    if failures := Counter(result for result in results if isinstance(result, str)):
        causes = listing(
            (f"{why} ({count})" for why, count in failures.most_common()), 3, str
        )
        message = (
            f"{counted(reps - len(good), 'replicate')} of {reps} failed: {causes}."
        )
        if len(good) < 2:
            raise InputError(f"{message} Simplify the model, or raise max_iter.")
        warn(
            InferenceWarning(
                f"{message} The intervals use the rest, and may be too narrow."
            )
        )

    tails = [(1 - level) / 2, (1 + level) / 2]
    columns = {}
    for name, values in _by_row(estimate, layout).items():
        draws = np.array([one.rows[name] for one in good])
        method: Any = "inverted_cdf" if name == "rank" else "linear"
        columns[name] = (
            values,
            *np.quantile(draws, tails, axis=0, method=method).astype(float),
        )
    if limits is not None:
        rhos = set(np.quantile([one.rho for one in good], tails))
        for name, ends in _at_limits(estimate, layout, limits, rhos).items():
            columns[name] = (columns[name][0], *ends)

    def table(names: list[str], prefixed: bool) -> pd.DataFrame:
        return layout.table(
            {
                (f"{name}_{end}" if prefixed else end) if end else name: values
                for name in names
                for end, values in zip(
                    ["", "lower", "upper"], columns[name], strict=True
                )
            }
        )

    parameters = pd.DataFrame([one.params for one in good])
    parameters = parameters.reindex(columns=estimate.params.index)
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


def _one(
    replicate: Replicate, layout: Layout, stream: np.random.SeedSequence
) -> _Kept | str:
    # Threads inside BLAS change the rounding, which would vary with n_jobs.
    with threadpool_limits(1):
        try:
            outcome = replicate(np.random.default_rng(stream))
        except (InputError, FloatingPointError, np.linalg.LinAlgError) as error:
            return str(error).split(".")[0]
        if isinstance(outcome, str):
            return outcome
        rows = _by_row(outcome, layout)
    rows = {name: values.astype(np.float32) for name, values in rows.items()}
    return _Kept(outcome.params, outcome.multiplier.rho, rows)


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
    estimate: Outcome, layout: Layout, limits: tuple[Array, Array], rhos: set[float]
) -> dict[str, tuple[Array, Array]]:
    """Each measure's range over the limits of inefficiency and of ρ."""
    multipliers = [Multiplier(estimate.multiplier.weights, rho) for rho in rhos]
    corners = [
        _by_row(Outcome(estimate.params, u, u, multiplier), layout)
        for u in limits
        for multiplier in multipliers
    ]
    values = {
        n: np.array([c[n] for c in corners]) for n in ["efficiency", *_SPILLOVERS]
    }
    return {name: (v.min(axis=0), v.max(axis=0)) for name, v in values.items()}


def _by_row(outcome: Outcome, layout: Layout) -> dict[str, Array]:
    u = outcome.inefficiency
    ranks = np.concatenate(
        [rankdata(u[rows], method="min") for rows in layout.period_rows]
    )
    flows = Spillovers(
        layout, outcome.multiplier, outcome.own, "inefficiency"
    ).amounts()
    return {"efficiency": np.exp(-u), "rank": ranks} | {
        n: flows[n] for n in _SPILLOVERS
    }
