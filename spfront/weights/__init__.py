"""Spatial weights keyed by unit id, from shapes or from the long panel itself.

Each function returns a libpysal ``W``. ``normalize`` is ``"row"`` (each row sums to
one), ``"eigenvalue"`` (divide by the largest eigenvalue, which keeps relative
distances), ``"symmetric"`` (divide by the root of both units' row sums) or ``None``.
"""

from ._neighbours import contiguity, inverse_distance, knn, same_group

__all__ = ["contiguity", "inverse_distance", "knn", "same_group"]
