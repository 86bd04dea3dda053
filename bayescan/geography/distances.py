"""Distances, centres and surfaces, on a plane or on the earth."""

import geopandas as gpd
import numpy as np
import shapely

from bayescan.geography.earth import Earth, is_geographic, unwrapped
from bayescan.runtime.arrays import Floats, Ints
from bayescan.runtime.parallel import kernel


def planar_distances(xy: Floats, origins: Ints, targets: Ints) -> Floats:
    """The straight-line distance from each origin to each target."""
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(xy[origins], xy[targets]))


def farthest_first(xy: Floats, count: int) -> Ints:
    """Choose points one by one, each the farthest from those before it."""
    chosen, distance, columns = [0], np.full(len(xy), np.inf), np.ascontiguousarray(xy.T)
    while len(chosen) < count:
        distance = np.minimum(distance, np.square(columns - xy[chosen[-1], :, None]).sum(axis=0))
        distance[chosen[-1]] = -1
        chosen.append(int(distance.argmax()))
    return np.array(chosen)


def half_angles(degrees: Floats) -> Floats:
    """Sine and cosine of half of each longitude, then of half of each latitude."""
    longitude, latitude = np.radians(degrees).T / 2
    return np.column_stack([f(a) for a in (longitude, latitude) for f in (np.sin, np.cos)])


@kernel
def earth_distances(
    halves: Floats, origins: Ints, targets: Ints, radius: float, flattening: float
) -> Floats:
    """Andoyer and Lambert's geodesic distance, which on a sphere is the great circle's.

    Short of the antipodes it is within about 1 in 100,000 of the exact geodesic, and it is
    fast enough for every pair of 40,000 areas.
    """
    out = np.zeros((len(origins), len(targets)))
    for i, origin in enumerate(origins):
        a = halves[origin]
        for j, target in enumerate(targets):
            b = halves[target]
            if a[0] == b[0] and a[2] == b[2]:
                continue
            across = (a[0] * b[1] - a[1] * b[0]) ** 2
            mean = (a[2] * b[3] + a[3] * b[2]) ** 2
            gap = (a[2] * b[3] - a[3] * b[2]) ** 2
            near = gap * (1 - across) + (1 - mean) * across
            far = max((1 - gap) * (1 - across) + mean * across, 1e-300)
            if near <= 0:
                continue
            angle = np.arctan(np.sqrt(near / far))
            ratio = 3 * np.sqrt(near * far) / angle
            stretch = (ratio - 1) / (2 * far) * mean * (1 - gap)
            stretch -= (ratio + 1) / (2 * near) * (1 - mean) * gap
            out[i, j] = 2 * radius * angle * (1 + flattening * stretch)
    return out


def centres(geometry: gpd.GeoSeries, earth: Earth | None = None) -> Floats:
    """Each shape's centroid, in degrees on the earth or a geographic map, and else as x and y."""
    if earth is None and is_geographic(geometry):
        earth = Earth(geometry.crs)
    shapes = geometry.to_numpy() if earth is None else earth.in_degrees(geometry)
    if earth is None or (geometry.geom_type == "Point").all():
        return np.asarray(shapely.get_coordinates(shapely.centroid(shapes)))
    equal_area = shapely.transform(
        unwrapped(shapes), lambda xy: np.column_stack([xy[:, 0], np.sin(np.radians(xy[:, 1]))])
    )
    longitude, height = shapely.get_coordinates(shapely.centroid(equal_area)).T
    return np.column_stack([(longitude + 180) % 360 - 180, np.degrees(np.arcsin(height))])


def surfaces(geometry: gpd.GeoSeries, earth: Earth | None) -> Floats:
    """Each polygon's surface, in the unit of distance squared."""
    if earth is None:
        return np.asarray(shapely.area(geometry.to_numpy()))
    shapes = shapely.orient_polygons(earth.in_degrees(geometry))
    square_metres = [abs(earth.geod.geometry_area_perimeter(shape)[0]) for shape in shapes]
    return np.array(square_metres) / earth.metres**2
