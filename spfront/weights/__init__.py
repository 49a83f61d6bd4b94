"""Spatial weights keyed by unit id, from shapes, files or the long panel itself.

All but ``describe`` return a libpysal ``W``. ``normalize`` is ``"row"`` (each row sums
to one), ``"eigenvalue"`` (divide by the largest eigenvalue, which keeps relative
distances), ``"symmetric"`` (divide by the root of both units' row sums) or ``None``.
"""

from ._algebra import combine, normalize
from ._contiguity import contiguity
from ._describe import describe
from ._distances import economic_distance, inverse_distance, knn
from ._groups import by_region, same_group
from ._read import read

__all__ = [
    "by_region",
    "combine",
    "contiguity",
    "describe",
    "economic_distance",
    "inverse_distance",
    "knn",
    "normalize",
    "read",
    "same_group",
]
