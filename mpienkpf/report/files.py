"""The analyses of a report: their order in time, and which of their tables are the same source."""

import os
import re
import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.filters.settings import Settings
from mpienkpf.io.reading.signatures import DIAGNOSTICS
from mpienkpf.io.reading.sources import open_source
from mpienkpf.io.sweep_file import check_version
from mpienkpf.options import options_of
from mpienkpf.plots.stored import attribute, dates, decoded, number

_NUMBER = re.compile(r"([0-9]+)")
ALL_TABLES = "all tables"


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (KeyError, OSError) as problem:
        raise InputError(
            f"{path} is damaged, or a copy without its groups ({problem}). Give the output as it was written."
        ) from None


@dataclass(frozen=True, eq=False)
class Analysis:
    """``date`` is empty if the file has none, and ``tables`` if it does not tell each row's."""

    path: Path
    cycle: int
    date: str
    members: int
    horizontal: str
    tables: list[str]
    settings: dict[str, str]

    @classmethod
    def of(cls, path: Path) -> "Analysis":
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the outputs in it, as in {path}/*/analysis.h5.")
        with open_source(
            path
        ) as source:  # It has the words for a file that is missing, truncated or foreign.
            kind = str(source.attrs.get("kind")) if "format_version" in source.attrs else ""
        if kind not in ("analysis", DIAGNOSTICS) or not h5py.is_hdf5(path):
            cure = "`mpienkpf plot` draws it." if kind else "Name the files that its --output wrote."
            raise InputError(f"{path} is not an output of analyse. {cure}")
        with opened(path) as file:
            check_version(path, file)
            tables = [*_words(attribute(file, "obs")), *_words(attribute(file, "verify"))]
            return cls(
                path,
                int(number(file, "cycle", 0)),
                _date(file),
                int(number(file, "sound_members", len(file[attribute(file, "member_dim")]))),
                attribute(file, "horizontal"),
                _short(tables) if "source" in file["observations"] or len(tables) == 1 else [],
                {key: attribute(file, key) for key in ("model", *options_of(Settings)) if key in file.attrs},
            )


def _words(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError:
        return text.split()


def _short(paths: list[str]) -> list[str]:
    names = list(map(os.path.basename, paths))
    return [name if names.count(name) == 1 else path for name, path in zip(names, paths, strict=True)]


def _date(file: h5py.File) -> str:
    """The last time at which the forecast is valid."""
    for name, found in sorted(file.items(), key=lambda pair: pair[0] != "valid_time"):
        if not isinstance(found, h5py.Dataset) or found.ndim > 1 or found.dtype.kind not in "fiu":
            continue
        if (attribute(found, "standard_name") or name.lower()) in ("time", "valid_time") and found.size:
            last = np.ravel(decoded(found))[-1:]
            if np.isfinite(last).all() and (texts := dates(found, last)):
                return texts[0][:19].replace("T", " ").removesuffix(":00")
    return ""


@dataclass(frozen=True, eq=False)
class Series:
    """``labels`` name the analyses by their ``clock``. ``sources`` has the source of each table's name."""

    analyses: list[Analysis]
    clock: str
    labels: list[str]
    sources: dict[str, str]

    @classmethod
    def of(cls, paths: Sequence[Path]) -> "Series":
        """In the order of their dates, or else of their cycles, or else of their names."""
        seen = set()
        for path in paths:
            if (real := os.path.realpath(path)) in seen:
                raise InputError(f"{path} is given twice, so its observations would count twice. Drop one.")
            seen.add(real)
        found = sorted(map(Analysis.of, paths), key=lambda each: _in_natural_order(str(each.path)))
        if other := next((each for each in found if each.horizontal != found[0].horizontal), None):
            raise InputError(
                f"{found[0].path} has the coordinates {found[0].horizontal}, but {other.path} has "
                f"{other.horizontal}. Write a report for each model."
            )
        if len({each.date for each in found} - {""}) == len(found):
            found.sort(key=lambda each: each.date)
            clock, labels = "time", [each.date for each in found]
        elif len({each.cycle for each in found}) == len(found):
            found.sort(key=lambda each: each.cycle)
            clock, labels = "cycle", [str(each.cycle) for each in found]
        else:
            clock, labels = "file", [str(turn + 1) for turn in range(len(found))]
        return cls(found, clock, labels, sources_of([each.tables for each in found]))

    def __len__(self) -> int:
        return len(self.analyses)

    def source(self, analysis: Analysis, table: int) -> str:
        return self.sources[analysis.tables[table]] if table < len(analysis.tables) else ALL_TABLES


def _in_natural_order(name: str) -> list[str | int]:
    return [int(part) if place % 2 else part for place, part in enumerate(_NUMBER.split(name))]


def sources_of(tables: Sequence[Sequence[str]]) -> dict[str, str]:
    """Names that differ only in their numbers are one source, with * for those.

    But a number that tells apart the tables of one analysis, such as a satellite's, is kept.
    """
    shapes: dict[tuple[str, ...], dict[int, list[list[str]]]] = defaultdict(lambda: defaultdict(list))
    for turn, names in enumerate(tables):
        for parts in map(_NUMBER.split, names):
            shapes[tuple(parts[::2])][turn].append(parts)
    sources = {}
    for turns in shapes.values():
        every = [parts for own in turns.values() for parts in own]
        kept = []
        for place in range(len(every[0])):
            at_once = max(len({parts[place] for parts in own}) for own in turns.values())
            ever = len({parts[place] for parts in every})
            kept.append(ever == 1 or (at_once > 1 and ever < 2 * at_once))
        for parts in every:
            sources["".join(parts)] = "".join(p if keep else "*" for p, keep in zip(parts, kept, strict=True))
    return sources
