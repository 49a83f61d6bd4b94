"""Turn the replicates of a bootstrap into intervals."""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from .._exceptions import InferenceWarning, warn
from .._text import counted, listing
from .._typing import Array
from ..data._layout import Layout
from ..fit._fit import Fit
from ..fit._inefficiency import TOTAL, FromBenchmark, efficiency_of
from ._replicates import Outcome, Replicates, all_params
from ._spillovers import Spillovers

_SPILLOVERS = ["direct", "spill_in", "spill_out", "total_in", "total_out"]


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


def run_bootstrap(fit: Fit, replicates: Replicates) -> Bootstrap:
    """Percentile intervals: the (1 ± level)/2 quantiles of the replicates."""
    layout, total = fit.layout, fit.inefficiency.mean(TOTAL)
    own = fit.own_inefficiency.mean(TOTAL)
    estimate, tails = (
        Outcome(all_params(fit), total, own, fit.spatial),
        replicates.tails,
    )
    size = layout.n_rows * (2 + len(_SPILLOVERS))
    successes = replicates.kept(fit, partial(_kept, layout), size)
    columns = {}
    for name, values in _by_row(estimate, layout).items():
        draws = np.array([one.rows[name] for one in successes])
        method: Any = "inverted_cdf" if name == "rank" else "linear"
        ends = np.quantile(draws, tails, axis=0, method=method).astype(float)
        columns[name] = values, *ends
    parameters = pd.DataFrame([one.params for one in successes])
    parameters = parameters.reindex(columns=estimate.params.index)
    if isinstance(fit.inefficiency, FromBenchmark):
        # The replicates would repeat the upward bias of the best effect.
        for name, limits in _at_limits(fit, parameters, tails).items():
            columns[name] = (columns[name][0], *limits)

    def table(names: list[str], prefixed: bool) -> pd.DataFrame:
        shown: dict[str, Array] = {}
        for name in names:
            prefix = f"{name}_" if prefixed else ""
            value, lower, upper = columns[name]
            shown |= {name: value, f"{prefix}lower": lower, f"{prefix}upper": upper}
        return layout.table(shown)

    return Bootstrap(
        _parameter_table(estimate.params, parameters, tails),
        table(["efficiency"], False),
        table(["rank"], False),
        table(_SPILLOVERS, True),
        parameters.reset_index(drop=True),
        replicates.reps,
        replicates.reps - len(successes),
        replicates.level,
    )


def _kept(layout: Layout, outcome: Outcome, other: Fit) -> _Kept:
    rows = _by_row(outcome, layout)
    return _Kept(outcome.params, {k: v.astype(np.float32) for k, v in rows.items()})


def _parameter_table(
    estimate: pd.Series, draws: pd.DataFrame, tails: list[float]
) -> pd.DataFrame:
    if (is_missing := draws.isna()).any(axis=None):
        count, labels = is_missing.any(axis=1).sum(), draws.columns[is_missing.any()]
        warn(
            InferenceWarning(
                f"In {counted(count, 'replicate')} a scale was zero, "
                f"which leaves {listing(labels)} without meaning. "
                "Their limits use the other replicates, and may be too narrow.",
                code="replicates_on_boundary",
                subject=labels,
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
    """Each measure's least and greatest value over the limits of u and of ρ."""
    labels = list(fit.spatial.spillover_parameters)
    ends = product(*(draws[label].quantile(tails) for label in labels))
    structures = [fit.spatial.at(dict(zip(labels, end, strict=True))) for end in ends]
    limits = [fit.inefficiency.quantile(tail, TOTAL) for tail in tails]
    corners = [
        _by_row(Outcome(fit.params, u, u, spatial), fit.layout)
        for u, spatial in product(limits, structures)
    ]
    values = {
        n: np.array([c[n] for c in corners]) for n in ["efficiency", *_SPILLOVERS]
    }
    return {name: (v.min(axis=0), v.max(axis=0)) for name, v in values.items()}


def _by_row(outcome: Outcome, layout: Layout) -> dict[str, Array]:
    u = outcome.inefficiency
    ranks = np.concatenate([rankdata(u[rows], "min") for rows in layout.period_rows])
    flows = Spillovers(layout, outcome.spatial, outcome.own, "inefficiency")
    amounts = {k: v for k, v in flows.amounts().items() if k in _SPILLOVERS}
    return {"efficiency": efficiency_of(u), "rank": ranks} | amounts
