"""From a user's tables to one ``Observations``, the same on every rank."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.text import first_bytes, printable
from mpienkpf.io.tables.dart import Dart, is_dart
from mpienkpf.io.tables.delimited import Delimited
from mpienkpf.io.tables.names import Names
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.io.tables.part import Part, read_part
from mpienkpf.io.tables.source import Source
from mpienkpf.io.tables.target import Target
from mpienkpf.observations.status import Status
from mpienkpf.observations.table import Observations
from mpienkpf.options import flag, suggestion
from mpienkpf.parallel.ranks import Ranks

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n")
_LISTED = 10


@dataclass(frozen=True, eq=False)
class Reading:
    """``notes`` say how each table was understood, and ``warnings`` what the user may want to mend."""

    observations: Observations
    notes: list[str]
    warnings: list[str]


def read_observations(tables: Sequence[Any], options: TableOptions, target: Target, ranks: Ranks) -> Reading:
    """Collective. Each table is a path, a DataFrame or a mapping; those to verify against follow them.

    Rank 0 alone parses the tables. The members' simulated values stay in their files until a rank asks for
    its rows.
    """
    parts: list[Part] = []
    warnings: list[str] = []
    with ranks.together():
        if ranks.rank == 0:
            parts, warnings = _read(tables, options, target)
    parts, warnings = ranks.broadcast((parts, warnings))

    def joined(key: str) -> np.ndarray:
        return _joined([getattr(part, key) for part in parts])

    observations = Observations(
        joined("coords"),
        joined("value"),
        joined("error"),
        variable=_joined([np.array(part.names, str)[part.variable] for part in parts]),
        levels={name: _joined([part.levels[name] for part in parts]) for name in parts[0].levels},
        simulated=_Simulated.of(parts, target.members),
        held_out=joined("held_out"),
    )
    observations._status = joined("status")
    if parts[1:]:
        observations._source = np.repeat(np.arange(len(parts), dtype=np.int32), [len(p.value) for p in parts])
    if any((part.sites >= 0).any() for part in parts):
        observations._site = joined("sites")
    for role, quantity in target.true_levels.items():
        if any(role in part.vertical for part in parts):
            columns = [part.vertical.get(role, np.full(len(part.value), np.nan)) for part in parts]
            observations._vertical[quantity] = _joined(columns)
    return Reading(observations, [note for part in parts for note in dict.fromkeys(part.notes)], warnings)


def _joined(columns: list[np.ndarray]) -> np.ndarray:
    return columns[0] if len(columns) == 1 else np.concatenate(columns)


def _read(tables: Sequence[Any], options: TableOptions, target: Target) -> tuple[list[Part], list[str]]:
    names, given = Names(target, options), [*tables, *options.verify]
    if not given:
        raise InputError("No table of observations was given. Give one.")
    sources = [
        _open(table, names, f"table {n}" if len(given) > 1 else "the table")
        for n, table in enumerate(given, 1)
    ]
    _refuse_repeats([table for table in given if isinstance(table, str | os.PathLike)])
    names.require_given(sources)
    parts = [read_part(source, names, options, n >= len(tables)) for n, source in enumerate(sources)]
    _check_variable_names(options, target, parts)
    warnings = [warning for part in parts for warning in part.warnings]
    return parts, _unknown_variables(parts, sources, target) + warnings + _idle_options(options, parts)


def _open(table: Any, names: Names, label: str) -> Source:
    if isinstance(table, str | os.PathLike):
        start = first_bytes(table)
        # MATLAB and some other programs put a block of their own before the HDF5 signature.
        if not start.startswith(_SIGNATURES) and not start[512:].startswith(_SIGNATURES[-1]):
            return Dart(table, start) if is_dart(table, start) else Delimited(table, names.is_known)
    from mpienkpf.io.tables.arrays import InMemory, Stored

    return Stored(table) if isinstance(table, str | os.PathLike) else InMemory(table, label)


def _refuse_repeats(paths: list[Any]) -> None:
    uses = Counter(map(os.path.realpath, paths))
    if twice := [path for path in paths if uses[os.path.realpath(path)] > 1]:
        raise InputError(f"{twice[0]} is given twice, so its observations would count twice. Drop one.")


def _check_variable_names(options: TableOptions, target: Target, parts: list[Part]) -> None:
    state = [*target.names, *target.aliases]
    if all(part.simulated is None for part in parts):
        for _, name in options.obs_variable:
            if name not in state:
                raise InputError(
                    f"{flag('obs_variable')} names {name}, which is not analysed. {target.offer()}"
                )
    known = dict.fromkeys([*state, *(name for part in parts for name in part.names)])
    for name, _ in options.obs_error:
        if name and name not in known:
            raise InputError(
                f"{flag('obs_error')} names the unknown variable {name}. {suggestion(name, state)}"
            )


def _unknown_variables(parts: list[Part], sources: list[Source], target: Target) -> list[str]:
    """A warning for each table with such rows, or a refusal if there are no others."""
    messages = []
    for part, source in zip(parts, sources, strict=True):
        counts: Counter[str] = Counter()
        for code, count in enumerate(np.bincount(part.variable[part.status == Status.UNKNOWN_VARIABLE])):
            if count:
                counts[printable(part.names[code]) or "an empty name"] += count
        if counts:
            listed = [
                f"{name} ({count:,} {'row' if count == 1 else 'rows'})"
                for name, count in counts.most_common(_LISTED)
            ]
            more = f" and {len(counts) - _LISTED:,} more" if len(counts) > _LISTED else ""
            messages.append(
                f"{source.label} has unknown variables: {', '.join(listed)}{more}. "
                f"{flag('obs_variable')} NAME=VAR says which variable a name observes. {target.offer()}"
            )
    all_unknown = all((part.status == Status.UNKNOWN_VARIABLE).all() for part in parts)
    if messages and all_unknown and not any(isinstance(source, Dart) for source in sources):
        raise InputError(messages[0])
    return messages


def _idle_options(options: TableOptions, parts: list[Part]) -> list[str]:
    """Whether these have an effect depends on the day's rows, so a cycling script must not stop over them."""
    served = set().union(*(part.served for part in parts))
    if options.max_qc is not None and ("max_qc", "") not in served:
        raise InputError(f"{flag('max_qc')} needs a column qc. Name it with {flag('obs_column')} qc=NAME.")
    if options.dart_priors and ("dart_priors", "") not in served:
        raise InputError(
            f"{flag('dart_priors')} needs a DART file with prior members, and there is none. Drop it."
        )
    warnings = [
        f"{flag(key)} has no effect: the tables or the forecast give no time."
        for key in ("time_tolerance", "date_order")
        if getattr(options, key) is not None and ("time", "") not in served
    ]
    for name, variable in options.obs_variable:
        if ("obs_variable", name) not in served:
            why = f"no row is of {name}" if name else "every table has a variable column"
            warnings.append(
                f"{flag('obs_variable')} {f'{name}=' if name else ''}{variable} has no effect: {why}."
            )
    for name, error in options.obs_error:
        if ("obs_error", name) not in served:
            entry = f"{name}={error:g}".removeprefix("=")
            warnings.append(
                f"{flag('obs_error')} {entry} has no effect: no such row lacks an error. To replace a "
                f"table's errors, add {flag('obs_column')} error=none."
            )
    return warnings


@dataclass(frozen=True, eq=False)
class _Simulated:
    """The tables' simulated values one after the other, NaN for a table that has none."""

    parts: list[Any]
    edges: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def of(cls, parts: list[Part], members: int) -> "_Simulated | None":
        if all(part.simulated is None for part in parts):
            return None
        edges = np.cumsum([0, *(len(part.value) for part in parts)])
        return cls([part.simulated for part in parts], edges, (int(edges[-1]), members))

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        rows = np.asarray(rows, np.intp)
        values, cuts = np.full((len(rows), self.shape[1]), np.nan), np.searchsorted(rows, self.edges)
        for part, first, start, stop in zip(self.parts, self.edges, cuts, cuts[1:], strict=False):
            if part is not None and start < stop:
                values[start:stop] = part[rows[start:stop] - first]
        return values
