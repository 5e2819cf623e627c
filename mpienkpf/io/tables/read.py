"""From a user's tables to ``Observations``."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mpienkpf.errors import InputError
from mpienkpf.io.reading.text import printable
from mpienkpf.io.tables.dart import Dart
from mpienkpf.io.tables.joining import joined
from mpienkpf.io.tables.names import Names
from mpienkpf.io.tables.opening import sources_by_table
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.io.tables.part import Part, read_part
from mpienkpf.io.tables.readers import Readers
from mpienkpf.io.tables.source import Source
from mpienkpf.io.tables.target import Target
from mpienkpf.observations.table import Observations
from mpienkpf.options import flag, suggestion
from mpienkpf.parallel.ranks import Ranks

_LISTED = 10


@dataclass(frozen=True, eq=False)
class Reading:
    """``notes`` say how each table was understood, and ``warnings`` what the user may want to mend."""

    observations: Observations
    notes: list[str]
    warnings: list[str]


def read_observations(tables: Sequence[Any], options: TableOptions, target: Target, ranks: Ranks) -> Reading:
    """Collective. Each table is a path, a DataFrame or a mapping; those to verify against follow them.

    Every rank reads all rows. The members' simulated values stay in their files until a rank asks for some.
    """
    with ranks.together():
        return read_shares(tables, options, target, Ranks())


def read_shares(tables: Sequence[Any], options: TableOptions, target: Target, ranks: Ranks) -> Reading:
    """Collective. The same, but a rank reads a share of each table, and keeps an even share of all rows."""
    readers = Readers(ranks)
    with readers.together():
        parts, warnings = _read(tables, options, target, readers)
    notes = [note for part in parts for note in dict.fromkeys(part.notes)]
    return Reading(joined(parts, target, ranks), notes, warnings)


def _read(
    tables: Sequence[Any], options: TableOptions, target: Target, readers: Readers
) -> tuple[list[Part], list[str]]:
    names, given = Names(target, options), [*tables, *options.verify]
    if not given:
        raise InputError("No table of observations was given. Give one.")
    opened = sources_by_table(given, names, options, readers)
    _refuse_repeats([table for table in given if isinstance(table, str | os.PathLike)])
    sources = [source for own in opened for source in own]
    names.require_given(sources)
    parts = [
        read_part(source, names, options, n, n >= len(tables))
        for n, own in enumerate(opened)
        for source in own
    ]
    _check_variable_names(options, target, parts)
    warnings = [warning for part in parts for warning in part.warnings]
    return parts, _unknown_variables(parts, sources, target) + warnings + _idle_options(options, parts)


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
        for code, count in enumerate(part.unknown):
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
    all_unknown = all(part.unknown.sum() == part.count for part in parts)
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
