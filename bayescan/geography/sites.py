"""The map as the computations see it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from bayescan.geography import distances
from bayescan.geography.earth import Earth
from bayescan.runtime.arrays import Floats, Ints
from bayescan.runtime.errors import InputError

Made = TypeVar("Made")
_PREPARED = WeakKeyDictionary["Sites", dict[Any, Any]]()  # apart, so that a pickled map stays small


@dataclass(frozen=True, eq=False)
class Sites:
    """The areas sorted by their coordinates.

    Every array inside the package is in this order. Neither the order of the map's rows nor the
    spelling of its ids can then change a result, even a simulated one.
    """

    geometry: gpd.GeoSeries  # indexed by id
    xy: Floats  # in degrees, if there is an earth
    map_rows: Ints  # each site's row in the user's map
    link: Callable[["Sites"], sparse.csr_array]
    given_surfaces: Floats | None = None
    earth: Earth | None = None  # what distances are measured on, unless they are planar

    def __len__(self) -> int:
        return len(self.xy)

    @property
    def ids(self) -> pd.Index:
        return self.geometry.index

    @property
    def geographic(self) -> bool:
        return self.earth is not None

    @cached_property
    def polygons(self) -> bool:
        return bool(self.geometry.geom_type.iloc[0] != "Point")

    @property
    def unit(self) -> str:
        """The unit of distances and radii."""
        if self.earth is not None:
            return self.earth.unit
        crs = self.geometry.crs
        return "map units" if crs is None else str(crs.axis_info[0].unit_name)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """The symmetric 0/1 matrix of neighbours."""
        return self.link(self)

    @cached_property
    def surfaces(self) -> Floats:
        """Each site's surface, in the square of the unit of distance."""
        if self.given_surfaces is not None:
            return self.given_surfaces
        if not self.polygons:
            raise InputError(
                "A limit on surface needs polygons, or Areas.from_points(..., surface='column')."
            )
        return distances.surfaces(self.geometry, self.earth)

    @cached_property
    def resolution(self) -> float:
        """The least difference between two distances that is more than rounding."""
        if self.earth is not None:
            return 1e-6 / self.earth.metres
        return float(1e-12 * np.ptp(self.xy, axis=0).max() + 1e-14 * np.abs(self.xy).max())

    @cached_property
    def _half_angles(self) -> Floats:
        return distances.half_angles(self.xy)

    def distances(self, origins: Any, targets: Any = None) -> Floats:
        """Distances from each origin to each target, which by default is every site."""
        origins = np.array(origins, dtype=np.int64, ndmin=1)
        targets = np.arange(len(self)) if targets is None else np.array(targets, dtype=np.int64)
        if self.earth is None:
            return distances.planar_distances(self.xy, origins, targets)
        radius, flattening = self.earth.geod.a / self.earth.metres, float(self.earth.geod.f)
        return distances.earth_distances(self._half_angles, origins, targets, radius, flattening)

    def plane(self) -> Floats:
        """Planar coordinates in the unit of distance; the earth is projected about the map."""
        if self.earth is None:
            return self.xy
        east, north = np.radians(self.xy).T
        longitude = np.degrees(np.angle(np.sum(np.cos(north) * np.exp(1j * east))))
        middle = np.tile([longitude, self.xy[:, 1].mean()], (len(self), 1))
        bearing, _, metres = self.earth.geod.inv(*middle.T, *self.xy.T)
        bearing, apart = np.radians(bearing), metres / self.earth.metres
        return np.column_stack([np.sin(bearing), np.cos(bearing)]) * apart[:, None]

    def prepared(self, make: Callable[["Sites"], Made]) -> Made:
        """What a function makes of the map alone, which every analysis on it then shares."""
        made = _PREPARED.setdefault(self, {})
        if make not in made:
            made[make] = make(self)
        return cast(Made, made[make])

    def labels(self, positions: Ints) -> tuple[Any, ...]:
        """The ids of some sites, in map order."""
        positions = np.asarray(positions, dtype=np.int64)
        return tuple(self.ids[positions[np.argsort(self.map_rows[positions])]].tolist())

    @cached_property
    def map_order(self) -> Ints:
        """The index that puts an array of sites in the order of the user's map."""
        return np.argsort(self.map_rows)

    def table(self, columns: Any) -> pd.DataFrame:
        """Label columns of sites with their ids, in map order."""
        return pd.DataFrame(columns).set_axis(self.ids).iloc[self.map_order]
