"""Puts a view together: from tiles, from files that split the variables, and as a description says."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.descriptions.description import Description, matching
from mpienkpf.io.forecast.roles import (
    REFERENCES,
    auxiliaries,
    coordinate_of,
    geographic,
    has_dates,
    role,
    roles_of,
)
from mpienkpf.io.forecast.view import Opener, Stored, View
from mpienkpf.io.reading.coding import same_storage
from mpienkpf.io.reading.items import Item, sizes_of
from mpienkpf.io.reading.sources import is_store, recognisable

TILE = "tile"
_TILE_NUMBER = re.compile(r"(?<=tile)\d+", re.IGNORECASE)


def files_in(path: Path) -> list[Path]:
    """A folder stands for the data files in it."""
    if not path.is_dir() or is_store(path):
        return [path]
    files = [own for own in sorted(path.iterdir()) if not own.name.startswith(".") and recognisable(own)]
    if not files:
        raise InputError(
            f"{path} is a folder with no NetCDF, HDF5 or GRIB file in it. Name a member's files or folder."
        )
    return files


def by_tiles(paths: Sequence[Path]) -> list[list[Path]]:
    """Files whose names differ only in the number after "tile" go together."""
    groups: dict[Path, list[Path]] = {}
    for path in paths:
        groups.setdefault(path.with_name(_TILE_NUMBER.sub("", path.name)), []).append(path)
    return [sorted(group, key=lambda path: (len(path.name), path.name)) for group in groups.values()]


def plain_views(paths: Sequence[Path], opener: Opener) -> list[View]:
    """One for each file, or set of tiles."""
    views = []
    for group in by_tiles(paths):
        with opener(group[0]) as first:
            view = View(group[0], list(group), first.format, first.attrs, first.groups, dict(first.items))
            small = {
                name: first.raw(name)
                for name, item in first.items.items()
                if group[1:] and len(item.dims) < 2
            }
        for path in group[1:]:
            with opener(path) as tile:
                for name, item in view.items.items():
                    if (
                        name not in tile.items
                        or tile.items[name].sizes != item.sizes
                        or not same_storage(item, tile.items[name])
                    ):
                        raise InputError(
                            f"{path} does not hold {name} as {group[0]} does, so they are not tiles of one "
                            "grid. Move the odd file away."
                        )
                small = {name: own for name, own in small.items() if _equal(own, tile.raw(name))}
        for name, item in view.items.items():
            view.stored[name] = Stored(
                tuple(group[:1] if name in small else group), name, tuple(map(range, item.shape))
            )
        views.append(view)
    return views


def assemble(
    path: Path, own: list[View], grids: list[View], description: Description, opener: Opener
) -> View:
    files, formats = [file for view in own for file in view.files], dict.fromkeys(view.format for view in own)
    attrs = {key: value for view in reversed(own) for key, value in view.attrs.items()}
    whole = View(
        path, files, ", ".join(formats), attrs, tuple(group for view in own for group in view.groups)
    )
    is_output = "mpienkpf_version" in attrs
    for number, view in enumerate(own, 1):
        _add(whole, _shaped(view, Description() if is_output else description, own, opener), number, opener)
    for number, view in enumerate(grids, len(own) + 1):
        _borrow(
            whole,
            _shaped(view, dataclasses.replace(description, ghosts={}, select={}), own, opener),
            number,
            description,
        )
    for name, (dim, values) in description.constants.items():
        if sizes_of(whole.items).get(dim, len(values)) != len(values):
            raise InputError(
                f"{description.line(f'constants.{name}')} has {len(values)} values, but {dim} has the length "
                f"{sizes_of(whole.items)[dim]}. Give one for each."
            )
        whole.items[name], whole.stored[name] = Item((dim,), values.shape, values.dtype, {}), values
        whole.borrowed.add(name)
    for dim, name in description.coordinates.items():
        if name in whole.items and whole.items[name].dims == (dim,) and dim not in whole.items:
            whole.items[dim], whole.stored[dim] = whole.items[name], whole.stored[name]
            whole.borrowed.add(dim)
    return whole


def _shaped(view: View, description: Description, own: list[View], opener: Opener) -> View:
    """With the tiles and the description's names for the axes, less ghosts and what is not selected."""
    shaped = dataclasses.replace(view, items={}, stored={})
    picked = {dim: _picked(dim, given, own, description, opener) for dim, given in description.select.items()}
    for name, item in view.items.items():
        stored, dims = view.stored[name], _axis_names(name, item, description)
        assert isinstance(stored, Stored)
        window: list[range | int] = []
        for dim, size in zip(dims, item.shape, strict=True):
            width = description.ghosts.get(dim, 0)
            if size <= 2 * width > 0 or not -size <= picked.get(dim, -size) < size + (dim not in picked):
                key = f"ghosts.{dim}" if width else f"select.{dim}"
                raise InputError(
                    f"{description.line(key)} does not fit {name}, which has {size} values along {dim}. "
                    "Mend it."
                )
            window.append(picked[dim] % size if dim in picked else range(width, size - width))
        wrapped = [
            axis for axis, dim in enumerate(dims) if dim in description.ghosts and dim in description.periodic
        ]
        shaped.stored[name] = Stored(stored.paths, name, tuple(window), tuple(wrapped))
        shaped.items[name] = _seen(dataclasses.replace(item, dims=dims), window, len(stored.paths))
    return shaped


def _axis_names(name: str, item: Item, description: Description) -> tuple[str, ...]:
    """The description names the last axes."""
    for text, patterns in description.axes.items():
        if matching(patterns, [name]):
            names = text.replace(",", " ").split()
            if len(names) > len(item.dims) or len(set(names)) < len(names):
                raise InputError(
                    f"{description.line(f'axes.{text!r}')} does not fit {name}, whose shape is {item.shape}. "
                    "Give each axis a name of its own."
                )
            return (*item.dims[: len(item.dims) - len(names)], *names)
    return item.dims


def _picked(dim: str, given: int | str, own: list[View], description: Description, opener: Opener) -> int:
    if isinstance(given, int):
        return given
    for view in own:
        if given in view.items:
            with opener(view.path) as source:
                value = source.raw(given).ravel()
            if len(value) == 1 and value.dtype.kind in "fiu" and value[0] % 1 == 0:
                return int(value[0])
    raise InputError(
        f"{description.line(f'select.{dim}')} is {given}, but {own[0].path} has no such variable that holds "
        "one whole number. Name one, or give the index."
    )


def _seen(item: Item, window: Sequence[range | int], tiles: int = 1) -> Item:
    kept = [(axis, len(span)) for axis, span in enumerate(window) if isinstance(span, range)]
    lead = int(tiles > 1)
    return Item(
        (TILE,) * lead + tuple(item.dims[axis] for axis, _ in kept),
        (tiles,) * lead + tuple(size for _, size in kept),
        item.dtype,
        item.attrs,
        item.chunks and (1,) * lead + tuple(item.chunks[axis] for axis, _ in kept),
    )


def _add(whole: View, view: View, number: int, opener: Opener) -> None:
    """Dimensions and coordinates that clash with those of earlier files get this file's number."""
    sizes = sizes_of(whole.items)
    renamed = {
        dim: f"{dim}_{number}" for dim, size in sizes_of(view.items).items() if sizes.get(dim, size) != size
    }
    described = auxiliaries(view.items)
    with whole.opened(opener) as earlier, view.opened(opener) as later:
        for name in [name for name in view.items if name in whole.items and name not in renamed]:
            item, other = view.items[name], whole.items[name]
            if item.sizes == other.sizes and _equal(earlier.raw(name), later.raw(name)):
                whole.repeated.add(name)
            elif (
                name in described
                or geographic(name, item)
                or has_dates(item)
                or len(item.dims) < 2
                or item.dtype.kind not in "fiu"
            ):
                renamed[name] = f"{name}_{number}"
            else:
                raise InputError(
                    f"{view.path} and another file in {whole.path} both hold {name}, but a folder's files "
                    "must be one member at one time. Move one away. Join the pieces of a decomposed "
                    "restart first; and if the files are the members, name them, as in FOLDER/*.nc."
                )
    _take(whole, view, renamed)


def _borrow(whole: View, view: View, number: int, description: Description) -> None:
    """A grid file gives what the forecast lacks. It has one time, unless it has the forecast's."""
    sizes, roles, theirs = sizes_of(whole.items), roles_of(view.items), sizes_of(view.items)
    once = [
        dim for dim, size in theirs.items() if roles[dim] == "time" and (size == 1 or sizes.get(dim) != size)
    ]
    for name, item in list(view.items.items()):
        stored = view.stored[name]
        if 0 in item.shape or (item.dims[:1] == (name,) and name in once):
            del view.items[name]
        elif isinstance(stored, Stored) and set(item.dims) & set(once):
            dims = item.dims[len(stored.paths) > 1 :]
            window = tuple(0 if dim in once else span for dim, span in zip(dims, stored.window, strict=True))
            view.stored[name] = dataclasses.replace(stored, window=window)
            view.items[name] = _seen(
                item, [0 if dim in once else range(size) for dim, size in item.sizes.items()]
            )
    renamed = {dim: f"{dim}_{number}" for dim, size in theirs.items() if sizes.get(dim, size) != size}
    if not description.sites:
        renamed |= _counterparts(whole, view)
    before = set(whole.items)
    _take(whole, view, renamed)
    whole.borrowed |= set(whole.items) - before


def _counterparts(whole: View, view: View) -> dict[str, str]:
    """The forecast's dimensions for those of a grid file's latitude and longitude, where only one fits."""
    sizes, roles, theirs = sizes_of(whole.items), roles_of(whole.items), sizes_of(view.items)
    free = [dim for dim in sizes if dim not in theirs and roles[dim] in ("", "y", "x")]
    found = {}
    for dim in {dim: 0 for name, item in view.items.items() if geographic(name, item) for dim in item.dims}:
        own = role(dim, coordinate_of(dim, view.items))
        fitting = [
            other
            for other in free
            if sizes[other] == theirs[dim] > 4 and (roles[other] == own or not (own and roles[other]))
        ]
        if dim not in sizes and len(fitting) == 1:
            found[dim] = fitting[0]
    found = {dim: other for dim, other in found.items() if list(found.values()).count(other) == 1}
    whole.notes += [
        f"{dim} of {view.path} is taken for {other}, which has its length" for dim, other in found.items()
    ]
    return found


def _take(whole: View, view: View, renamed: Mapping[str, str]) -> None:
    for name, item in view.items.items():
        if (new := renamed.get(name, name)) not in whole.items:
            cited = {
                key: " ".join(renamed.get(word, word) for word in item.text(key).split())
                for key in REFERENCES
                if renamed and item.text(key)
            }
            dims = tuple(renamed.get(dim, dim) for dim in item.dims)
            whole.items[new] = dataclasses.replace(item, dims=dims, attrs={**item.attrs, **cited})
            whole.stored[new] = view.stored[name]


def _equal(one: np.ndarray, other: np.ndarray) -> bool:
    return np.array_equal(one, other, equal_nan=one.dtype.kind == other.dtype.kind == "f")
