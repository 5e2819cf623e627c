"""The options that say how to understand a forecast."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mpienkpf.options import TEXT, Kind, choice, list_of, option, require


def _check_names(given: Any) -> tuple[str, ...]:
    names = tuple(name.strip() for entry in list_of(TEXT).check(given) for name in entry.split(","))
    require(all(names))
    return names


def _check_time(given: Any) -> str:
    require(not isinstance(given, bool | Mapping | list))
    return str(given)


def _check_derive(given: Any) -> tuple[tuple[str, str], ...]:
    entries = (
        given.items()
        if isinstance(given, Mapping)
        else (text.split("=", 1) for text in list_of(TEXT).check(given))
    )
    pairs = tuple((TEXT.check(name).strip(), TEXT.check(text).strip()) for name, text in entries)
    require(all(name and text for name, text in pairs) and len(dict(pairs)) == len(pairs))
    return pairs


_NAMES = Kind("names with commas between them", _check_names, str)
_TIMES = list_of(Kind("a date, a value of the coordinate, first or last", _check_time, str))
_PATH = Kind("a name or a path", lambda given: TEXT.check(os.fspath(given)), str)


@dataclass(frozen=True)
class Choices:
    """What the user says about a forecast, where it does not speak for itself."""

    model: str | None = option(
        None,
        _PATH,
        "A description of the model: a packaged one, your own, or none. Default: recognised from the files, "
        "or else plain CF.",
        "NAME|FILE.toml",
    )
    grid: tuple[str, ...] = option(
        (),
        list_of(_PATH),
        "A file or folder with coordinates, connectivity and masks that the forecast lacks.",
        "FILE",
        repeat=True,
    )
    member_dim: str | None = option(
        None, TEXT, "The dimension of the members. Default: found by its name or attributes.", "DIM"
    )
    variables: tuple[str, ...] = option(
        (),
        _NAMES,
        "Analyse only these variables, and copy the rest. One with no grid is a parameter. Default: the "
        "description's state, or else all real-valued fields of the members.",
        "A,B",
        repeat=True,
    )
    horizontal: tuple[str, ...] = option(
        (),
        _NAMES,
        "The one or two horizontal dimensions, or their coordinates. Default: latitude and longitude where "
        "there are such, else found by names and attributes.",
        "Y,X",
    )
    vertical_dim: tuple[str, ...] = option(
        (), _NAMES, "A vertical dimension that its name and attributes do not reveal.", "DIM", repeat=True
    )
    vertical_coordinate: tuple[str, ...] = option(
        (),
        _NAMES,
        "A field that gives each value's pressure, height or depth. Default: from the description, or CF's "
        "formula_terms.",
        "VAR",
        repeat=True,
    )
    mask: tuple[str, ...] = option(
        (),
        _NAMES,
        "Cells where VAR is 0 are missing; none turns masks off. Default: from the description, or a CF "
        "land or sea mask.",
        "VAR",
        repeat=True,
    )
    periodic: tuple[str, ...] = option(
        (), _NAMES, "This dimension is a ring. A global longitude is recognised anyway.", "DIM", repeat=True
    )
    time: tuple[str, ...] = option(
        (),
        _TIMES,
        "Analyse one time only: an ISO date, a value of the coordinate, first or last. Default: all.",
        "[DIM=]WHEN",
        repeat=True,
    )
    broken_members: str = option(
        "refuse",
        choice("refuse", "skip", "use"),
        "What to do about a member that seems to have crashed or blown up: skip leaves it as it is, and "
        "analyses the others.",
        "refuse|skip|use",
    )
    derive: tuple[tuple[str, str], ...] = option(
        (),
        Kind("NAME=EXPRESSION, once per name", _check_derive, str),
        "A quantity that can be observed, computed for each member from its variables: 'speed=hypot(u, v)'.",
        "NAME=EXPRESSION",
        repeat=True,
    )
