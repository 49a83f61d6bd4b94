"""Pictures of efficiency and its spillovers. They need the ``plot`` extra.

Each function draws on the Matplotlib axes ``ax``, or on new ones, and returns them.
``time`` chooses a period; by default a unit's values are its means over the periods.
"""

from ._efficiency import densities, ranking
from ._maps import choropleth, moran_scatter
from ._spillovers import decay, spill_balance, unit_history
from ._weights import weights

__all__ = [
    "choropleth",
    "decay",
    "densities",
    "moran_scatter",
    "ranking",
    "spill_balance",
    "unit_history",
    "weights",
]
