"""Pictures of efficiency and its spillovers. They need the ``plot`` extra.

Each function draws on the Matplotlib axes ``ax``, or on new ones, and returns them.
``time`` chooses a period; by default a unit's values are its means over the periods.
"""

from ._densities import components, densities, effects, intrinsic
from ._maps import choropleth
from ._moran import moran_scatter
from ._productivity import productivity
from ._ranking import ranking
from ._spillovers import decay, spill_balance, unit_history
from ._weights import weights

__all__ = [
    "choropleth",
    "components",
    "decay",
    "densities",
    "effects",
    "intrinsic",
    "moran_scatter",
    "productivity",
    "ranking",
    "spill_balance",
    "unit_history",
    "weights",
]
