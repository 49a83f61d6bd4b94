"""Neighbours by a common border, judged by geometry and not by shared vertices."""

from typing import Any

import geopandas
import numpy as np
import shapely
from libpysal.weights import W
from scipy import sparse

from .._exceptions import InputError, WeightsWarning, warn
from .._options import flag, positive_number
from .._text import counted, listing, quoted
from .._typing import Array
from ._finish import build_w, refuse_too_many
from ._places import degrees_in_unit, unit_geometry
from ._sphere import unwrapped

# A vertex in the middle of a slanted edge misses it by this share of a coordinate.
_ROUNDING = 1e-11
# An empty gap under this share of the smaller shape's width looks like a sliver.
_SLIVER = 5e-3
# Where two shapes meet only at a corner, their borders stay within a distance d of each
# other for a length of about 2d, or longer if the corner is sharp. A shared edge must
# be longer than these multiples of d.
_CORNER, _SHARP_CORNER = 5, 500


def contiguity(
    data: Any,
    unit: Any = None,
    *,
    rook: bool = False,
    tolerance: float = 0.0,
    normalize: str | None = "row",
) -> W:
    """Link the units whose shapes touch, whether or not they share a vertex.

    Parameters
    ----------
    data : GeoDataFrame or path
        Polygons, with one row for each unit or the long panel.
    unit : str, optional
        The column of ids. By default, the index.
    rook : bool, default False
        Require a shared edge, not just a shared corner.
    normalize : {"row", "eigenvalue", "symmetric", None}, default "row"
    tolerance : float, default 0
        Link shapes across gaps up to this wide, in the coordinates' own unit. Without
        it, gaps that look like slivers get a warning, which suggests a value.

    Returns
    -------
    libpysal.weights.W

    Examples
    --------
    >>> import spfront
    >>> states = spfront.examples.load_us_states().data
    >>> spfront.weights.contiguity(states, "state")["Maine"]
    {'New Hampshire': 1.0}
    """
    tolerance = positive_number("tolerance", tolerance, allow_zero=True)
    shapes = unit_geometry(data, unit)
    return build_w(
        touching(shapes, flag("rook", rook), tolerance), shapes.index, normalize
    )


def touching(shapes: geopandas.GeoSeries, rook: bool, tolerance: float) -> Any:
    """The symmetric matrix of links."""
    polygons = _Polygons(shapes)
    pairs = polygons.pairs(max(tolerance, polygons.rounding))
    _warn_of_overlaps(polygons, pairs)
    linked = pairs[:, polygons.share_edges(pairs, tolerance)] if rook else pairs
    links = polygons.matrix(linked)
    if tolerance > np.median(polygons.widths) / 2:
        warn(
            WeightsWarning(
                f"tolerance={tolerance:g} is large compared with the shapes, whose "
                f"typical width is {np.median(polygons.widths):.3g} in the "
                "coordinates' own unit, so it links some shapes that are far apart.",
                code="large_tolerance",
            )
        )
    elif not tolerance:
        _warn_of_slivers(polygons, links, rook)
    return links


class _Polygons:
    """The units' valid ``geometries``. One that lies at 180° gets a copy 360° further
    east, and ``owners`` gives the unit of each.
    """

    def __init__(self, shapes: geopandas.GeoSeries) -> None:
        geometries = np.array([_areas_of(shape) for shape in shapes], dtype=object)
        if (shapely.get_dimensions(geometries) < 2).any():
            raise InputError(
                "Contiguity needs polygons. For points, use knn or inverse_distance."
            )
        self.ids, self.owners = shapes.index, np.arange(len(shapes))
        is_round = shapes.crs is not None and shapes.crs.is_geographic
        geometries = self._valid(unwrapped(geometries) if is_round else geometries)
        if is_round:
            turn, bounds = 360 / degrees_in_unit(shapes.crs), shapely.bounds(geometries)
            western = np.flatnonzero(bounds[:, 0] + 0.999 * turn <= bounds[:, 2].max())
            copies = shapely.transform(
                geometries[western], lambda p: p + np.array([turn, 0])
            )
            geometries, self.owners = (
                np.r_[geometries, copies],
                np.r_[self.owners, western],
            )
        self.geometries, self.tree = geometries, shapely.STRtree(geometries)
        self.bounds, self.widths = (
            shapely.bounds(geometries),
            np.sqrt(shapely.area(geometries)),
        )
        self.rounding = _ROUNDING * np.abs(self.bounds).max()

    def pairs(self, reach: Any) -> Array:
        """The pairs of geometries within the distance ``reach`` of each other, each
        once.
        """
        reach = np.broadcast_to(reach, len(self.geometries))
        west, south, east, north = self.bounds.T
        boxes = shapely.box(west - reach, south - reach, east + reach, north + reach)
        found, count = [], 0
        for start in range(0, len(boxes), 500):
            one, other = self.tree.query(boxes[start : start + 500])
            is_new = self.owners[one + start] < self.owners[other]
            found.append(np.array([one + start, other])[:, is_new])
            count += 2 * is_new.sum()
            refuse_too_many(count, "For units inside regions, use by_region.")
        pairs = np.hstack(found)
        is_near = shapely.intersects(*self.geometries[pairs])
        apart = pairs[:, ~is_near]
        limits = reach[apart].min(axis=0)
        is_near[~is_near] = shapely.distance(*self._borders(apart, limits)) <= limits
        return pairs[:, is_near]

    def share_edges(self, pairs: Array, tolerance: float) -> Array:
        shares = shapely.relate_pattern(*self.geometries[pairs], "****1****")
        for reach, times in ((self.rounding, _SHARP_CORNER), (tolerance, _CORNER)):
            if reach:
                shares[~shares] = self.run_together(pairs[:, ~shares], reach, times)
        return shares

    def run_together(self, pairs: Array, reach: Any, times: float) -> Array:
        """Whether each pair's borders stay within ``reach`` of each other for a length
        of more than ``times``·``reach``, or the shapes overlap by more than its square.
        """
        reach = np.broadcast_to(reach, pairs.shape[1])
        low, high = self._shared_box(pairs, reach)
        is_long = np.hypot(*(high - low).T) > times * reach
        pairs, reach = pairs[:, is_long], reach[is_long]
        borders = self._borders(pairs, reach)
        strips = [shapely.buffer(side, reach) for side in borders[::-1]]
        lengths = shapely.length(shapely.intersection(borders, strips))
        overlaps = shapely.area(shapely.intersection(*self.geometries[pairs]))
        is_long[is_long] = (lengths.min(axis=0) > times * reach) | (
            overlaps > (times * reach) ** 2
        )
        return is_long

    def matrix(self, pairs: Array) -> Any:
        size = len(self.ids)
        entries = np.ones(pairs.shape[1]), tuple(self.owners[pairs])
        upper = sparse.csr_array(entries, shape=(size, size))
        return (upper + upper.T).sign()

    def named(self, pairs: Array) -> str:
        return listing(
            np.unique(self.owners[pairs].T, axis=0),
            3,
            lambda pair: " with ".join(quoted(self.ids[k]) for k in pair),
        )

    def gaps(self, pairs: Array, reach: Array) -> Any:
        """The shortest line between each pair."""
        return shapely.shortest_line(*self._borders(pairs, reach))

    def _shared_box(self, pairs: Array, reach: Array) -> tuple[Array, Array]:
        bounds, margin = self.bounds[pairs], reach[:, None]
        return bounds[..., :2].max(axis=0) - margin, bounds[..., 2:].min(
            axis=0
        ) + margin

    def _borders(self, pairs: Array, reach: Array) -> Any:
        """The parts of each pair's borders that can be within ``reach`` of the other.
        Cutting off the rest saves time on long coasts.
        """
        borders = shapely.boundary(self.geometries[pairs])
        low, high = self._shared_box(pairs, 2 * reach + 1e3 * self.rounding)
        for side, k in np.argwhere(shapely.get_num_coordinates(borders) > 50):
            borders[side, k] = shapely.clip_by_rect(borders[side, k], *low[k], *high[k])
        return borders

    def _valid(self, geometries: Any) -> Any:
        if not (faulty := np.flatnonzero(~shapely.is_valid(geometries))).size:
            return geometries
        warn(
            WeightsWarning(
                f"These shapes are invalid: {listing(self.ids[faulty])} "
                f"({shapely.is_valid_reason(geometries[faulty[0]])}). Their links are "
                "those of shapes.make_valid(); check them with plot.weights.",
                code="invalid_shapes",
                subject=self.ids[faulty],
            )
        )
        geometries = geometries.copy()
        geometries[faulty] = [
            _areas_of(one) for one in shapely.make_valid(geometries[faulty])
        ]
        return geometries


def _areas_of(shape: Any) -> Any:
    """Without the stray lines and points that clipping or repair leaves."""
    if shape.geom_type != "GeometryCollection":
        return shape
    parts = shapely.get_parts(shapely.get_parts(shape))
    areas = parts[shapely.get_dimensions(parts) == 2]
    return shapely.multipolygons(areas) if areas.size else shapely.union_all(parts)


def _warn_of_overlaps(polygons: _Polygons, pairs: Array) -> None:
    inner = shapely.point_on_surface(polygons.geometries)[pairs]
    pairs = pairs[
        :, shapely.contains(polygons.geometries[pairs[::-1]], inner).any(axis=0)
    ]
    if pairs.size:
        warn(
            WeightsWarning(
                "Some shapes lie on top of others, and are linked to them: "
                f"{polygons.named(pairs)}. Remove any total, such as a whole country. "
                "For units that carry their region's shape, use by_region.",
                code="overlapping_shapes",
            )
        )


def _warn_of_slivers(polygons: _Polygons, links: Any, rook: bool) -> None:
    pairs = polygons.pairs(np.maximum(_SLIVER * polygons.widths, polygons.rounding))
    if pairs.size:
        pairs = pairs[:, links[tuple(polygons.owners[pairs])] == 0]
    if not pairs.size:
        return
    reach = np.maximum(_SLIVER * polygons.widths[pairs].min(axis=0), polygons.rounding)
    gaps = polygons.gaps(pairs, reach)
    sizes = np.nan_to_num(shapely.length(gaps))
    # Where a third shape fills the gap, the gap is not a sliver.
    is_sliver = sizes > polygons.rounding
    middles = shapely.buffer(shapely.centroid(gaps), sizes / 4, quad_segs=2)
    is_sliver[polygons.tree.query(middles, "intersects")[0]] = False
    if rook:
        is_sliver = polygons.run_together(pairs, reach, 20) | (
            is_sliver & polygons.run_together(pairs, reach, _CORNER)
        )
    if is_sliver.any():
        cure = (
            2 * np.where(sizes > polygons.rounding, sizes, reach / 2)[is_sliver].max()
        )
        warn(
            WeightsWarning(
                f"{counted(is_sliver.sum(), 'pair')} of shapes nearly "
                f"{'share an edge' if rook else 'touch'}, and got no link: "
                f"{polygons.named(pairs[:, is_sliver])}. If the gaps are slivers in "
                f"the map, pass tolerance={cure:.2g}.",
                code="slivers",
                cures=[{"tolerance": float(f"{cure:.2g}")}],
            )
        )
