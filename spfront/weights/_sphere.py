"""Shapes in longitude and latitude: their centres, and their edges at 180°."""

from typing import Any

import numpy as np
import shapely

from .._typing import Array

EARTH_RADIUS_KM = 6371.0088
# Three nodes integrate along an edge of this many degrees to about 1e-12.
_LONGEST_EDGE = 2.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def on_sphere(degrees: Array) -> Array:
    """The unit vectors (cos φ cos λ, cos φ sin λ, sin φ), for longitude λ and latitude
    φ.
    """
    lon, lat = np.radians(degrees).T
    return np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )


def in_degrees(vectors: Array) -> Array:
    """The longitude atan2(y, x) and latitude atan2(z, √(x² + y²)) of each vector."""
    x, y, z = vectors.T
    return np.degrees(
        np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    )


def unwrapped(shapes: Any) -> Any:
    """The shapes, with any part that jumps from 179° to −179° continued past 180°."""
    shapes, bounds = np.array(shapes), shapely.bounds(shapes)
    for k in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 270):
        parts = shapely.get_parts(shapes[k])
        moved = [shapely.transform(p, _eastward) if _jumps(p) else p for p in parts]
        is_polygon = (shapely.get_dimensions(parts) == 2).all()
        if is_polygon:
            shapes[k] = shapely.multipolygons(shapely.get_parts(moved))
    return shapes


def centres(shapes: Any) -> Array:
    """The unit vector in the direction of ∫ x dA: each shape's centre of mass on the
    sphere. The parts of a shape without area are weighted by length, or equally.
    """
    parts, owners = shapely.get_parts(unwrapped(shapes), return_index=True)
    has_area = shapely.area(parts) > 0
    counts = (
        has_area | (np.bincount(owners, has_area)[owners] == 0)
    ) & ~shapely.is_empty(parts)
    parts, owners, has_area = parts[counts], owners[counts], has_area[counts]
    moments = on_sphere(shapely.get_coordinates(shapely.centroid(parts)))
    lengths = shapely.length(parts)
    moments *= np.where(lengths > 0, lengths, 1.0)[:, None]
    if has_area.any():
        moments[has_area] = _moments(parts[has_area])
    totals = _sums(moments, owners)
    return totals / np.linalg.norm(totals, axis=1, keepdims=True)


def _moments(polygons: Any) -> Array:
    """∫ x dA over each polygon, where x is the unit vector and dA = cos φ dφ dλ.

    By Green's theorem it is −∮ (cos λ·∫cos²φ dφ, sin λ·∫cos²φ dφ, ∫sin φ cos φ dφ) dλ
    around the boundary. Edges are straight in degrees, and are integrated by
    Gauss–Legendre quadrature.
    """
    rings, owners = shapely.get_rings(polygons, return_index=True)
    is_hole = np.r_[False, owners[1:] == owners[:-1]]
    signs = np.where(shapely.is_ccw(rings) == is_hole, 1.0, -1.0)
    short = shapely.segmentize(rings, _LONGEST_EDGE)
    degrees, ring_of = shapely.get_coordinates(short, return_index=True)
    points, edges = np.radians(degrees), np.flatnonzero(ring_of[1:] == ring_of[:-1])
    starts, steps, ring_of = (
        points[edges],
        points[edges + 1] - points[edges],
        ring_of[edges],
    )
    # Integrate from the ring's first latitude, so that a small shape loses no digits.
    base = starts[np.searchsorted(ring_of, ring_of), 1]
    total = np.zeros((len(edges), 3))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        lon, lat = (starts + steps * (1 + node) / 2).T
        rise = np.sin(lat - base)
        across = (lat - base + rise * np.cos(lat + base)) / 2
        up = rise * np.sin(lat + base) / 2
        total += (
            weight
            / 2
            * np.column_stack([np.cos(lon) * across, np.sin(lon) * across, up])
        )
    return _sums(_sums(total * steps[:, :1], ring_of) * signs[:, None], owners)


def _sums(vectors: Array, groups: Array) -> Array:
    return np.column_stack([np.bincount(groups, column) for column in vectors.T])


def _jumps(part: Any) -> bool:
    """Whether a part crosses 180° and comes back. A step of the full 360° does not
    count: it is the edge of a polar cap, such as Antarctica.
    """
    steps = np.diff(shapely.get_coordinates(part)[:, 0])
    jumps = steps[(np.abs(steps) > 270) & (np.abs(steps) < 360 - 1e-3)]
    return bool(jumps.size and not np.sign(jumps).sum())


def _eastward(points: Array) -> Array:
    return points + np.outer(points[:, 0] < 0, [360, 0])
