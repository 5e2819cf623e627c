"""Looks at the members' files, and checks that they form one ensemble."""

import dataclasses
import glob
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.descriptions.description import Description
from mpienkpf.io.descriptions.finding import asked_for, recognised
from mpienkpf.io.forecast.agreement import difference
from mpienkpf.io.forecast.assembly import assemble, by_tiles, files_in, plain_views
from mpienkpf.io.forecast.choices import Choices
from mpienkpf.io.forecast.clocks import marks_of, stale
from mpienkpf.io.forecast.composition import Understanding
from mpienkpf.io.forecast.ensemble import Ensemble, Part
from mpienkpf.io.forecast.site_maker import SiteMaker
from mpienkpf.io.forecast.understanding import understand
from mpienkpf.io.forecast.view import Opener, View
from mpienkpf.io.reading.items import sizes_of
from mpienkpf.io.reading.sources import Source, open_source
from mpienkpf.options import build
from mpienkpf.parallel.ranks import Ranks

# What an earlier analysis recorded about its dimensions need not be said again.
_INHERITED = ("member_dim", "horizontal", "vertical_dim", "periodic", "model", "mask", "vertical_coordinate")


def open_ensemble(
    paths: Sequence[str | Path],
    choices: Choices,
    ranks: Ranks,
    metric: bool = False,
    opener: Opener = open_source,
) -> Ensemble:
    """Collective. Only rank 0 looks at the files. ``metric`` says that the radius has a unit."""
    with ranks.together():
        ensemble = _survey(_expanded(paths), choices, metric, opener) if ranks.rank == 0 else None
    ensemble = ranks.broadcast(ensemble)
    assert ensemble is not None
    return ensemble


def _expanded(paths: Sequence[str | Path]) -> list[Path]:
    """A pattern that no shell has expanded gives its files in the order of their numbers."""
    found: list[Path] = []
    for word in map(str, paths):
        matches = [] if Path(word).exists() else glob.glob(word)
        matches.sort(key=lambda name: [int(w) if w.isdecimal() else w for w in re.split(r"(\d+)", name)])
        found += map(Path, matches or [word])
    seen: dict[Path, Path] = {}
    for path in found:
        if seen.setdefault(path.resolve(), path) is not path:
            raise InputError(f"{path} is given twice. Give each member, and each grid file, once.")
    return found


def _survey(paths: list[Path], choices: Choices, metric: bool, opener: Opener) -> Ensemble:
    if tiles := next((group for group in by_tiles(paths) if group[1:]), None):
        raise InputError(
            f"{tiles[0]} and {tiles[1]} look like tiles of one member, and not like two members. Give each "
            "member's folder in their place."
        )
    grid_files = [file for path in _expanded(choices.grid) for file in files_in(path)]
    grids = plain_views(grid_files, opener)
    parts: list[Part] = []
    names, labels, marks, misfits, maker = [], [], [], [], SiteMaker()
    for path in paths:
        own = plain_views(files_in(path), opener)
        if not parts:
            choices = _inherit(choices, own[0].attrs)
            description = _description(choices, own, grids)
        view = assemble(path, own, grids, description, opener)
        with view.opened(opener) as source:
            found = _understand(view, source, choices, description, len(paths) > 1, metric, maker)
            if not parts:
                first = found
            elif clause := difference(found, view.items, first, parts[0].items):
                misfits.append(
                    f"{path} does not belong with {paths[0]}: {clause}. Give files of one ensemble."
                )
            marks.append(marks_of(source, found))
            label = view.items.get(found.member_dim)
            if label is not None and label.dims in ((), (found.member_dim,)):
                labels += np.atleast_1d(source.raw(found.member_dim)).tolist()
        start = parts[-1].members.stop if parts else 0
        parts.append(Part(view, range(start, start + found.members)))
        names.append((found.member_dim not in sizes_of(view.items), label is None, found.member_dim))
    if (late := stale(marks)) and choices.broken_members == "skip":
        ensemble = _survey([path for n, path in enumerate(paths) if n not in late], choices, metric, opener)
        ensemble.understanding.warnings.extend(f"{paths[n]} was left out: {why}." for n, why in late.items())
        return ensemble
    if late and (choices.broken_members == "refuse" or misfits):
        raise InputError(
            f"{paths[min(late)]} is of another time than the other members: {late[min(late)]}. Give its "
            "right file, or --broken-members skip to go on without it."
        )
    if misfits:
        raise InputError(misfits[0])
    member_dim, members = min(names)[2], parts[-1].members.stop
    for (lacking, _, name), path in zip(names, paths, strict=True):
        if not lacking and name != member_dim:
            raise InputError(f"{path} calls its members {name}, and other files {member_dim}. Rename one.")
    if members < 2:
        raise InputError(
            f"{paths[0]} holds one member along {member_dim}, and an analysis needs the spread of at least "
            "two. Give the files of all the members."
        )
    whole = dataclasses.replace(first, member_dim=member_dim, members=members)
    return Ensemble(
        tuple(parts), whole, _labels(labels, paths, members) if parts[1:] else None, tuple(grid_files), opener
    )


def _description(choices: Choices, own: list[View], grids: list[View]) -> Description:
    """One who names the horizontal dimensions describes the files too."""
    if choices.model is not None:
        return asked_for(choices.model)
    if choices.horizontal:
        return Description()
    # The member's own files say more than a grid that several kinds of files share.
    found = _recognised(own)
    return found if found.signs else _recognised([*grids, *own])


def _recognised(views: list[View]) -> Description:
    return recognised(
        {name for view in views for name in view.items},
        {dim for view in views for dim in sizes_of(view.items)},
        {key: value for view in views for key, value in view.attrs.items()},
    )


def _understand(
    view: View,
    source: Source,
    choices: Choices,
    description: Description,
    stacked: bool,
    metric: bool,
    maker: SiteMaker,
) -> Understanding:
    used = set()

    def read(name: str, index: Any) -> np.ndarray:
        used.add(name)
        return source.read(name, index)

    try:
        found = understand(
            view.items,
            read,
            choices,
            stacked,
            description=description,
            attrs=view.attrs,
            borrowed=view.borrowed,
            metric=metric,
            maker=maker,
        )
        for name in view.repeated.intersection(found.fields):
            raise InputError(
                f"{name} is in two of its files, and only one would be analysed. Leave it out with "
                "--variables, or move one file away."
            )
    except InputError as problem:
        hint = f" Its groups ({', '.join(view.groups)}) are not read." if view.groups else ""
        if "mpienkpf_version" in view.attrs:
            hint = ""
        raise InputError(f"{view.path}: {problem}{hint}") from None
    found.notes.extend(view.notes)
    if mapping := found.schema.space.projection:
        used.add(mapping.name)
    if choices.grid and view.borrowed.isdisjoint({*used, *found.inputs}):
        found.warnings.append(
            f"Nothing in --grid {choices.grid[0]} is used: the forecast has all of it, or it does "
            "not lie on the forecast's dimensions. Drop it, or give the grid of this very forecast."
        )
    return found


def _inherit(choices: Choices, attrs: Mapping[str, Any]) -> Choices:
    if "mpienkpf_version" in attrs and attrs.get("increments"):
        raise InputError(
            "The forecast is an output of --increments, and holds no states. Give the model's files."
        )
    if "mpienkpf_version" not in attrs or attrs.get("kind") != "analysis":
        return choices
    keys = [key for key in _INHERITED if attrs.get(key, "none") != "none" and not getattr(choices, key)]
    if attrs.get("model", "none") != "none" or attrs.get("geometry") in ("mesh", "points", "faces"):
        keys = [key for key in keys if key != "horizontal"]
    if choices.horizontal:
        keys = [key for key in keys if key != "model"]
    recorded = build(Choices, {key: attrs[key] for key in keys})
    return dataclasses.replace(choices, **{key: getattr(recorded, key) for key in keys})


def _labels(stated: list[Any], paths: list[Path], members: int) -> np.ndarray:
    """The files' own labels if they tell all members apart, else a number in their names, else a count."""
    numbers = zip(*(re.findall(r"\d{1,9}", str(path))[::-1] for path in paths), strict=False)
    for labels in (stated, *([*map(int, column)] for column in numbers)):
        if len(set(labels)) == len(labels) == members:
            return np.array(labels)
    return np.arange(members)
