"""Each unit's mean results, with ranks."""

import pandas as pd

from .._exceptions import InputError
from .._options import one_of, whole_number
from ..fit._fit import Fit
from ._efficiency import point_columns
from ._spillovers import spillovers_of

_FLOWS = ["direct", "spill_in", "spill_out", "total_in", "total_out"]
_SHARES = ["share_direct", "share_indirect", "share_direct_out", "share_indirect_out"]


def unit_means(
    fit: Fit,
    of: str,
    scale: str = "inefficiency",
    component: str = "total",
    order: int | None = None,
) -> pd.DataFrame:
    if one_of("of", of, ["efficiency", "spillovers"]) == "efficiency":
        if (scale, component, order) != ("inefficiency", "total", None):
            raise InputError("scale, component and order belong to 'spillovers'.")
        ranked, plain = [*fit.inefficiency.parts, "efficiency"], []
        table = fit.layout.table(point_columns(fit))
    else:
        flows, ranked, plain = spillovers_of(fit, scale, component), _FLOWS, _SHARES
        table = (
            flows.table()
            if order is None
            else flows.by_order(whole_number("order", order))
        )
    levels = [0] if order is None else [0, table.index.nlevels - 1]
    means = table.groupby(level=levels, sort=False, observed=True)[
        ranked + plain
    ].mean()
    # Units that differ only by rounding error get the same rank.
    rounded = means.round(12) if order is None else means.round(12).groupby("order")
    ranks = rounded.rank(ascending=False, method="min").astype(int).add_suffix("_rank")
    paired = [name + end for name in ranked for end in ("", "_rank")]
    return means.join(ranks)[paired + plain]
