"""Puts a view together: from tiles, from files that split the variables, and from grid files."""

import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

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
from mpienkpf.io.forecast.shaping import add_constants, check_names, selection, windowed, with_axes
from mpienkpf.io.forecast.view import Opener, Stored, View, seen
from mpienkpf.io.reading.coding import same_storage
from mpienkpf.io.reading.items import same_values, sizes_of
from mpienkpf.io.reading.signatures import DIAGNOSTICS, DIAGNOSTICS_FILE
from mpienkpf.io.reading.sources import is_store, open_source, recognisable

_TILE_NUMBER = re.compile(r"(?<=tile)\d+", re.IGNORECASE)


def files_in(path: Path) -> list[Path]:
    """A folder stands for the data files in it."""
    if _is_diagnostics(path):
        raise InputError(f"{path} holds an earlier analysis's diagnostics, and no states. Leave it out.")
    if not path.is_dir() or is_store(path):
        return [path]
    visible = (own for own in sorted(path.iterdir()) if not own.name.startswith("."))
    files = [own for own in visible if recognisable(own) and not _is_diagnostics(own)]
    if not files:
        raise InputError(
            f"{path} is a folder with no NetCDF, HDF5 or GRIB file in it. Name a member's files or folder."
        )
    return files


def _is_diagnostics(path: Path) -> bool:
    """Whether it is what --write-back puts beside its copies."""
    if path.name != DIAGNOSTICS_FILE or not path.is_file():
        return False
    with open_source(path) as source:
        return "mpienkpf_version" in source.attrs and source.attrs.get("kind") == DIAGNOSTICS


def by_tiles(paths: Sequence[Path]) -> list[list[Path]]:
    """Files whose names differ only in the number after "tile" go together."""
    groups: dict[Path, list[Path]] = {}
    for path in paths:
        groups.setdefault(path.with_name(_TILE_NUMBER.sub("", path.name)), []).append(path)
    return [sorted(group, key=lambda path: (len(path.name), path.name)) for group in groups.values()]


def plain_views(paths: Sequence[Path], opener: Opener) -> list[View]:
    """One for each file, or set of tiles. Its items are those of one tile."""
    views = []
    for group in by_tiles(paths):
        with opener(group[0]) as first:
            view = View(group[0], list(group), first.format, first.attrs, first.groups, dict(first.items))
        shared = _shared_by_tiles(view, opener) if group[1:] else ()
        for name, item in view.items.items():
            files = group[:1] if name in shared else group
            view.stored[name] = Stored(tuple(files), name, item.shape, tuple(map(range, item.shape)))
        views.append(view)
    return views


def _shared_by_tiles(view: View, opener: Opener) -> set[str]:
    """Checks that the files are all the tiles of one grid. Returns the numbers and axes that are alike."""
    for before, path in itertools.pairwise(view.files):
        one, other = (int(_TILE_NUMBER.findall(own.name)[-1]) for own in (before, path))
        if other != one + 1:
            raise InputError(
                f"{before} is followed by {path.name}, and not by tile {one + 1}. Give each tile once."
            )
    with opener(view.path) as first:
        shared = {name: first.raw(name) for name, item in view.items.items() if len(item.dims) < 2}
    for path in view.files[1:]:
        with opener(path) as tile:
            for name in {**view.items, **tile.items}:
                item, theirs = view.items.get(name), tile.items.get(name)
                alike = item and theirs and (item.dims, item.shape) == (theirs.dims, theirs.shape)
                if not (item and theirs and alike and same_storage(item, theirs)):
                    raise InputError(
                        f"{path} and {view.path} do not hold {name} alike, so they are not tiles of one "
                        "grid. Move the odd file away."
                    )
            shared = {name: own for name, own in shared.items() if same_values(own, tile.raw(name))}
    return set(shared)


def assemble(
    path: Path, own: list[View], grids: list[View], description: Description, opener: Opener
) -> View:
    """``own`` and ``grids`` are the plain views of a member's files and of the grid files."""
    files, formats = [file for view in own for file in view.files], dict.fromkeys(view.format for view in own)
    attrs = {key: value for view in reversed(own) for key, value in view.attrs.items()}
    whole = View(
        path, files, ", ".join(formats), attrs, tuple(group for view in own for group in view.groups)
    )
    # An analysis of ours has been shaped already.
    shape = Description() if "mpienkpf_version" in attrs else description
    own, grids = [with_axes(view, shape) for view in own], [with_axes(view, description) for view in grids]
    if not shape.is_packaged:
        check_names(shape, own, grids)
    picked = selection(shape, own, opener)
    for number, view in enumerate(own, 1):
        _add(whole, windowed(view, shape, shape.ghosts, picked), number, description, opener)
    sizes = sizes_of(whole.items)
    for number, view in enumerate(grids, len(own) + 1):
        ghosts = {
            dim: width
            for dim, width in description.ghosts.items()
            if dim in sizes and sizes_of(view.items).get(dim) == sizes[dim] + 2 * width
        }
        unwrapped = dataclasses.replace(description, periodic=())
        _borrow(whole, windowed(view, unwrapped, ghosts, {}), number, description)
    add_constants(whole, description, strict=not shape.is_packaged)
    whole.notes += [f"only index {index} of {dim} is used in {path}" for dim, index in picked.items()]
    for dim, width in shape.ghosts.items():
        if dim in sizes:
            fate = "renews them" if dim in shape.periodic else "leaves them, as it is not periodic"
            whole.notes.append(
                f"{dim} has {width} ghost cell{'s' * (width > 1)} at each end; --write-back {fate}"
            )
    return whole


def _add(whole: View, view: View, number: int, description: Description, opener: Opener) -> None:
    """Dimensions and coordinates that clash with those of earlier files get this file's number."""
    sizes = sizes_of(whole.items)
    renamed = {
        dim: f"{dim}_{number}" for dim, size in sizes_of(view.items).items() if sizes.get(dim, size) != size
    }
    described = auxiliaries(view.items)
    with whole.opened(opener) as earlier, view.opened(opener) as later:
        for name in [name for name in view.items if name in whole.items and name not in renamed]:
            item, other = view.items[name], whole.items[name]
            if item.sizes == other.sizes and same_values(earlier.raw(name), later.raw(name)):
                whole.repeated.add(name)
            elif not matching(description.state, [name]) and (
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
            view.items[name] = seen(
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
