"""The sources of productivity growth."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._exceptions import InputError
from .._memory import within_memory
from .._options import flag, one_of
from ..analysis.productivity._decomposition import Growth
from ..analysis.productivity._tables import BALANCED, MEASURE, VIEWS, growth_table
from ..data.periods._time import in_time_order
from ..fit._fit import Fitted, fit_of
from ._labels import legend
from ._style import COLOURS, GROWTH_TITLES, axes_or_new, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PARTS = ("technical", "efficiency", "scale", "allocative")


@within_memory
def productivity(
    source: Fitted | pd.DataFrame,
    *,
    spillovers: bool | None = None,
    labels: Any = None,
    ax: "Axes | None" = None,
    **options: Any,
) -> "Axes":
    """Stack the parts of productivity growth, with a mark at their sum.

    Parameters
    ----------
    source : fitted model or DataFrame
        A model, for its mean in each period; or a table from ``productivity``, which
        gets a bar for each row. A table by row is averaged by period.
    spillovers : bool, optional
        Hatch each part's indirect share. By default, if there is any.
    labels : dict, optional
        Other text for the legend's entries, or for the bars.
    ax : Axes, optional
    **options
        With a model: ``inputs``, ``shares``, ``prices``, ``trend``, ``by`` and
        ``cumulative``, as in ``productivity``. An index is drawn in logs, which add up.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import spfront
    >>> states = spfront.examples.load_us_states()
    >>> model = spfront.SS_Frontier.from_formula(**states.arguments, lag=True, trend=1)
    >>> ax = spfront.plot.productivity(model)
    """
    table = _table(source, options)
    is_index = table.attrs.get(MEASURE) == "index"
    table = 100 * (np.log(table) if is_index else table)
    if table.index.nlevels > 1:
        # Rows come in the user's order, and the periods need theirs.
        means = table.groupby(level=1, observed=True).mean()
        table = means.loc[in_time_order(means.index)]
    parts = [part for part in _PARTS if part in table]
    is_split = table.filter([f"{part}_indirect" for part in parts]).any(axis=None)
    is_split = is_split if spillovers is None else flag("spillovers", spillovers)

    ax, places = (
        axes_or_new(ax, (3 + np.clip(0.16 * len(table), 5, 10), 4.8)),
        np.arange(len(table)),
    )
    tops, bottoms = np.zeros((2, len(table)))
    handles: list[Any] = []
    names = {}
    for part, colour in zip(parts, COLOURS, strict=False):
        for end in ("_direct", "_indirect") if is_split else ("",):
            values, is_indirect = table[part + end].to_numpy(), end == "_indirect"
            if not values.any():
                continue
            style: dict[str, Any] = {"color": colour, "edgecolor": "white", "lw": 0}
            style |= {"hatch": "////", "alpha": 0.7} if is_indirect else {}
            base = np.where(values >= 0, tops, bottoms)
            handles.append(ax.bar(places, values, bottom=base, **style))
            tops, bottoms = tops + values.clip(min=0), bottoms + values.clip(max=0)
            names[part + end] = GROWTH_TITLES[part] + (f", {end[1:]}" if end else "")
    handles += ax.plot(places, table["tfp"], "D", color="black", ms=4)
    names["tfp"] = "TFP"
    if "tfp_lower" in table:
        ax.vlines(places, table["tfp_lower"], table["tfp_upper"], color="black", lw=1)

    ticks, rest = dict(zip(table.index, table.index.astype(str), strict=True)), labels
    if isinstance(labels, Mapping | pd.Series):
        rest = {key: text for key, text in labels.items() if key not in ticks}
        ticks |= {key: text for key, text in labels.items() if key in ticks}
    texts = list(map(literal, ticks.values()))
    step, is_long = 1 + len(texts) // 65, sum(map(len, texts)) > 50
    ax.set_xticks(
        places[::step], texts[::step], rotation=90 if is_long else 0, fontsize="small"
    )
    ax.axhline(0, color="grey", lw=0.5)
    ax.use_sticky_edges = False
    ylabel = "Cumulative growth" if is_index else "Growth"
    ax.set(ylabel=f"{ylabel} (100 × change in logs)", title="Productivity growth")
    legend(ax, handles, names, rest, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


def _table(source: Fitted | pd.DataFrame, options: dict[str, Any]) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        if options or not {"tfp", "technical_direct"} <= {*source.columns}:
            raise InputError(
                "Give a model, with any options; or a whole table from its "
                "productivity(), without them."
            )
        if source.index.nlevels == 1:
            return source
        if not source.attrs.get(BALANCED, True):
            raise InputError(
                "The panel has gaps, so its rows have no plain mean. Give a table from "
                "productivity(by='period')."
            )
        # The mean of the rows' limits is not a limit for their mean.
        return source.drop(columns=["tfp_lower", "tfp_upper"], errors="ignore")
    fit, by = fit_of(source), one_of("by", options.pop("by", "period"), VIEWS)
    cumulative = flag("cumulative", options.pop("cumulative", False))
    return growth_table(fit, Growth(fit, **options), by, cumulative)
