"""The neighbour graph that the geometry gives."""

import geopandas as gpd
import numpy as np
import shapely
from scipy import sparse

from bayescan.geography.earth import Earth, torn
from bayescan.runtime.arrays import Floats, Ints

_SEAM = 1e-5  # degrees, about a metre: how exactly files put a border on the 180th meridian


def from_pairs(first: Ints, second: Ints, size: int) -> sparse.csr_array:
    """The symmetric 0/1 matrix of some pairs of neighbours, with an empty diagonal."""
    apart = first != second
    links = sparse.coo_array((np.ones(apart.sum()), (first[apart], second[apart])), (size, size))
    return sparse.csr_array((links + links.T) > 0, dtype=float)


def touching(polygons: gpd.GeoSeries, rule: str, tolerance: float) -> sparse.csr_array:
    """Link polygons that meet at all (queen) or along a line (rook), shared vertices or not."""
    shapes = polygons.to_numpy()
    if tolerance:
        shapes = shapely.buffer(shapes, tolerance / 2, quad_segs=16)
    # This is libpysal's fuzzy contiguity, whose import would take a second.
    pairs = shapely.STRtree(shapes).query(shapes, "intersects")
    first, second = pairs[:, pairs[0] < pairs[1]]
    if rule == "rook":
        # Buffered corners overlap in a patch whose outline is a few tolerances long.
        contact = shapely.intersection(shapes[first], shapes[second])
        along = shapely.length(contact) > 8 * tolerance
        first, second = first[along], second[along]
    return from_pairs(first, second, len(shapes))


def across_meridian(
    polygons: gpd.GeoSeries, earth: Earth, rule: str, tolerance: float
) -> sparse.csr_array:
    """Link polygons that touch on the earth, but lie at opposite ends of the map."""
    shapes = earth.in_degrees(polygons)
    middle = shapely.get_coordinates(polygons.iloc[0])[:1]
    reach = float(np.ptp(earth.to_degrees(middle + np.array([[0, 0], [0, tolerance]]))[:, 1]))
    reach = max(reach, _SEAM) if np.isfinite(reach) else _SEAM
    west, _, east, _ = shapely.bounds(shapes).T
    whole = ~torn(shapes)
    western = np.flatnonzero(whole & (west + 360 <= east.max() + reach))
    eastern = np.flatnonzero(whole & (east - 360 >= west.min() - reach))
    if not (len(western) and len(eastern)):
        return from_pairs(western[:0], eastern[:0], len(shapes))
    moved = shapely.transform(shapes[western], lambda xy: xy + np.array([360, 0]))
    links = touching(gpd.GeoSeries([*moved, *shapes[eastern]]), rule, reach)
    first, second = links[: len(western), len(western) :].nonzero()
    return from_pairs(western[first], eastern[second], len(shapes))


def voronoi(xy: Floats) -> sparse.csr_array:
    """Link points whose Voronoi cells share a side. Points at one place share their links."""
    places, place = np.unique(xy, axis=0, return_inverse=True)
    same = sparse.csr_array((np.ones(len(xy)), (np.arange(len(xy)), place.ravel())))
    linked = sparse.eye_array(len(places))
    if len(places) > 1:
        unit = (places - places.min(axis=0)) / np.ptp(places, axis=0).max()
        cells = shapely.voronoi_polygons(shapely.multipoints(unit), ordered=True)
        frame = shapely.box(-0.05, -0.05, *(unit.max(axis=0) + 0.05))
        # Where four points lie on one circle, rounding can make a cell's outline cross itself.
        convex = shapely.convex_hull(shapely.get_parts(cells))
        clipped = gpd.GeoSeries(shapely.intersection(convex, frame))
        linked = linked + touching(clipped, "rook", 1e-9)
    first, second = (same @ linked @ same.T).nonzero()
    return from_pairs(first, second, len(xy))
