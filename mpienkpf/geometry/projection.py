"""Between geographic positions and a rotated or projected grid's own, after a CF grid mapping."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpienkpf.errors import InputError


class Projection:
    """``unit`` is the size of the grid's coordinates in the mapping's units: 1000 for kilometres.

    Positions are (n, 2): the latitude or y first, unless the grid has ``x_first``.
    """

    def __init__(self, name: str, attrs: Mapping[str, Any], unit: float = 1.0, x_first: bool = False) -> None:
        self.name, self.attrs, self.unit, self.x_first = name, dict(attrs), unit, x_first

    @property
    def is_usable(self) -> bool:
        try:
            self.to_geographic(np.zeros((0, 2)))
        except InputError:
            return False
        return True

    def to_geographic(self, coords: np.ndarray) -> np.ndarray:
        y, x = (coords[:, ::-1] if self.x_first else coords).T * self.unit
        lon, lat = self._transform(x, y, "INVERSE")
        return np.column_stack([lat, lon])

    def from_geographic(self, coords: np.ndarray) -> np.ndarray:
        """Infinite where the projection does not show the position."""
        x, y = self._transform(coords[:, 1], coords[:, 0], "FORWARD")
        return np.column_stack([x, y] if self.x_first else [y, x]) / self.unit

    def _transform(self, x: np.ndarray, y: np.ndarray, direction: str) -> tuple[np.ndarray, np.ndarray]:
        import pyproj

        if not self.name:
            raise InputError(
                "The grid is rotated, but no grid_mapping says how, so true positions cannot be placed on "
                "it. Give the mapping or 2-D latitude and longitude by --grid, or give positions in the "
                "grid's own coordinates."
            )
        # PROJ takes many seconds to look up a prime meridian that has no name.
        attrs = dict(self.attrs)
        if not attrs.get("longitude_of_prime_meridian"):
            attrs.pop("longitude_of_prime_meridian", None)
            attrs.setdefault("prime_meridian_name", "Greenwich")
        try:
            own = pyproj.CRS.from_cf(attrs)
            globe = own.source_crs if own.is_derived and own.is_geographic else own.geodetic_crs
            transformer = pyproj.Transformer.from_crs(globe, own, always_xy=True)
        except (pyproj.exceptions.ProjError, KeyError, TypeError, ValueError) as problem:
            raise InputError(
                f"The grid mapping {self.name} cannot be used ({problem}). Complete its attributes, or give "
                "a file with the grid's latitude and longitude by --grid."
            ) from None
        # One more position, since pyproj takes an array of one for a scalar.
        first, second = transformer.transform(np.append(x, [0, 0]), np.append(y, [0, 0]), direction=direction)
        return first[:-2], second[:-2]
