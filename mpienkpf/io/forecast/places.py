"""A set of sites before it is made, and the making of one from its coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.curvilinear import Curvilinear
from mpienkpf.geometry.faces import Faces
from mpienkpf.geometry.lattice import Lattice
from mpienkpf.geometry.scattered import Scattered, checked_cells
from mpienkpf.geometry.sites import Sites
from mpienkpf.geometry.space import Space, degrees_of, in_degrees, on_sphere
from mpienkpf.io.forecast.catalogue import Catalogue
from mpienkpf.io.forecast.roles import coordinate_of
from mpienkpf.state.expressions import Expression
from mpienkpf.state.labelled import Labelled


@dataclass(frozen=True, eq=False)
class Place:
    """``coordinates`` name a position's parts, and ``how`` tells the user where those come from.

    ids: the variables whose values name the sites. attributes: the global ones that the positions use.
    lacks_mask: if the files lack a mask that the sites should have, the message that says so.
    """

    name: str
    dims: tuple[str, ...]
    coordinates: tuple[str, ...]
    how: str
    make: Callable[[], Sites]
    mask: Expression | None = None
    ids: tuple[str, ...] = ()
    x_axis: int = -1
    lacks_mask: str = ""
    attributes: tuple[str, ...] = ()


def spherical_sites(
    lat: np.ndarray, lon: np.ndarray, dims: tuple[str, ...], closed: Sequence[bool] = ()
) -> Sites:
    """From two axes, or from two arrays with two or three dimensions."""
    lat, lon = in_degrees(lat, lon)
    if lat.ndim == 1:
        return Lattice.spherical(lat, lon, dims, closed)
    return Curvilinear(lat, lon, dims, closed) if lat.ndim == 2 else Faces(lat, lon, dims)


def scattered_sites(
    coordinates: Sequence[np.ndarray],
    dims: tuple[str, ...],
    metres: float | None,
    spherical: bool,
    cells: np.ndarray | None = None,
    outline: Sites | None = None,
    interpolates: bool = True,
) -> Sites:
    if not np.isfinite(coordinates[0] + coordinates[1]).any():
        raise InputError(f"No site along {dims[0]} has a position. Give the coordinates by --grid.")
    if spherical:
        coordinates, space = in_degrees(*coordinates), Space(spherical=True)
    else:
        space = Space(origin=tuple(float(np.nanmin(values)) for values in coordinates), metres=metres)
    if outline is not None:
        if (
            not isinstance(outline, Scattered)
            or outline.cells is None
            or len(outline.cells) != len(coordinates[0])
        ):
            raise InputError(
                f"The mesh does not have one cell for each of the {len(coordinates[0]):,} sites along "
                f"{dims[0]}. Give the mesh of this forecast."
            )
        space = outline.space
    return Scattered(coordinates, dims, space, cells, outline=outline, interpolates=interpolates)


def corners(found: Labelled, sites: int, name: str, turn: bool = True) -> np.ndarray:
    """Cells from numbers that count from 0. With ``turn``, the shorter dimension is that of the corners."""
    values = np.nan_to_num(found.values, nan=-1)
    values = np.maximum(
        values.T if turn and values.ndim == 2 and len(values) < values.shape[1] > 4 else values, -1
    )
    return checked_cells(values.astype(np.int64) if (values % 1 == 0).all() else values, sites, name)


def centres(nodes: Sites, cells: np.ndarray) -> list[np.ndarray]:
    """The coordinates of the means of each cell's corners."""
    present = (cells >= 0)[..., None]
    points = nodes.points(np.maximum(cells, 0).ravel()).reshape(*cells.shape, 3)
    means = np.where(present, points, 0).sum(axis=1) / present.sum(axis=1)
    return list((degrees_of(means) if nodes.space.spherical else means[:, :2]).T)


def staggered_sites(catalogue: Catalogue, main: Sites, dims: tuple[str, ...]) -> Sites:
    """Sites on the faces or corners of a structured set's cells, whose file gives them no positions."""
    indices = [_fractional(catalogue, own, theirs) for own, theirs in zip(dims, main.dims, strict=True)]
    shape = tuple(map(len, indices))
    if isinstance(main, Lattice):
        axes = [_between(nodes, index, 0) for nodes, index in zip(main.coordinates, indices, strict=True)]
        if main.space.spherical:
            return spherical_sites(np.clip(axes[0], -90, 90), axes[1], dims)
        return Lattice(main.space, dims, shape, axes, main.periodic)
    points = on_sphere(*main.coordinates)
    for axis, index in enumerate(indices):
        points = _between(points, index, axis)
    lat, lon = np.moveaxis(degrees_of(points), -1, 0)
    return spherical_sites(lat, lon, dims)


def in_space_of(sites: Sites, main: Sites, name: str) -> Sites:
    """All sets share the main one's space."""
    if (sites.space.spherical, sites.space.ndim, sites.space.metres) != (
        main.space.spherical,
        main.space.ndim,
        main.space.metres,
    ):
        raise InputError(
            f"The sites {name} have other kinds of coordinates than those along {', '.join(main.dims)}. "
            "Analyse their variables in a call of their own, with --variables."
        )
    sites.space = main.space
    return sites


def _fractional(catalogue: Catalogue, own: str, theirs: str) -> np.ndarray:
    """Where each index of one dimension lies along the other: by their coordinates, else by their lengths."""
    size, other = catalogue.sizes[own], catalogue.sizes[theirs]
    if own != theirs and all(
        catalogue.is_numeric(dim) and coordinate_of(dim, catalogue.items) for dim in (own, theirs)
    ):
        here, there = (catalogue.fixed(dim).values for dim in (own, theirs))
        if other > 1 and here[0] != there[0]:
            sign = np.sign(there[-1] - there[0])
            return _between_at(sign * here, sign * there)
    if own != theirs and size == other:
        catalogue.warnings.append(
            f"Nothing says on which side of {theirs} the staggered {own} lies, so its values are put at the "
            "same places. Give both dimensions coordinates, or the positions by --grid or in a description."
        )
    return np.arange(size) + (other - size) / 2


def _between_at(where: np.ndarray, rising: np.ndarray) -> np.ndarray:
    cell = np.clip(np.searchsorted(rising, where, side="right") - 1, 0, len(rising) - 2)
    return cell + (where - rising[cell]) / np.diff(rising)[cell]


def _between(values: np.ndarray, index: np.ndarray, axis: int) -> np.ndarray:
    """Linear in the index, beyond the ends too."""
    size = values.shape[axis]
    if len(index) == size and (index == np.arange(size)).all():
        return values
    lower = np.clip(np.floor(index).astype(int), 0, max(size - 2, 0))
    first, second = values.take(lower, axis), values.take(np.minimum(lower + 1, size - 1), axis)
    share = (index - lower).reshape(-1, *[1] * (values.ndim - axis - 1))
    return first + share * (second - first if size > 1 or values.ndim > 1 else 1)
