"""The neighbours' determinants of inefficiency."""

from dataclasses import replace

from .._exceptions import InputError
from ._collinearity import dependencies
from ._panel import Panel


def with_lagged_determinants(panel: Panel) -> Panel:
    """Add the spatial lags of the determinants. The lag of one that varies only over
    time is left out if it is collinear.
    """
    roles = [role for role in panel.determinants if role != "z_noise"]
    every = {k: list(range(len(panel.determinants[k].names))) for k in roles}
    wider, kept = replace(panel, lagged_determinants=every), {}
    for role, own in every.items():
        values = wider.index_columns(role).values
        redundant = dependencies(values)
        kept[role] = [
            k
            for k in own
            if k + len(own) not in redundant
            or not panel.layout.varies_only_over_time(values[:, k])
        ]
    if not any(kept.values()):
        raise InputError(
            "slx_z adds the neighbours' determinants of inefficiency, and there are "
            "none that differ between units. Give them as z."
        )
    return replace(panel, lagged_determinants=kept)
