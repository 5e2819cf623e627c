"""A rank's share of one table's rows, in the forecast's terms."""

from dataclasses import dataclass

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.text import printable
from mpienkpf.io.tables import dart
from mpienkpf.io.tables.cells import GAPS
from mpienkpf.io.tables.names import Found, Names, find_columns, numbered, offer
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.io.tables.places import Places, missing_column
from mpienkpf.io.tables.positions import position_roles
from mpienkpf.io.tables.source import REJECTED, Column, Members, Source
from mpienkpf.io.tables.target import PERIOD, SITE, Target
from mpienkpf.io.tables.values import Values
from mpienkpf.io.tables.variables import Translator
from mpienkpf.observations.status import Status
from mpienkpf.options import flag

_YES = ("1", "1.0", "true", "t", "yes", "y", "x")
_NO = ("0", "0.0", "false", "f", "no", "n", *GAPS)


@dataclass
class Part:
    """Of the fields, only ``columns`` and the keys of ``simulated`` differ from rank to rank.

    table: the number of the user's table, which has a part for each variable unless it is a plain one.
    columns: by the names of the fields of Observations; the levels' have "level" and the true ones'
        "vertical" in front. ``variable`` holds indices into ``names``.
    unknown: how many rows of each name observe nothing. served: the options that had an effect.
    """

    table: int
    columns: dict[str, np.ndarray]
    count: int
    names: list[str]
    unknown: np.ndarray
    simulated: Members | None
    notes: list[str]
    warnings: list[str]
    served: set[tuple[str, str]]


def read_part(source: Source, names: Names, options: TableOptions, table: int, held_out: bool) -> Part:
    """Collective."""
    target, readers, found = names.target, source.readers, find_columns(source, names)
    max_qc = source.max_qc if options.max_qc is None else options.max_qc
    if max_qc is None:
        found.columns.pop("qc", None)
    _require_columns(found, target, options)
    if source.has_roles and REJECTED in source.names and names.given.get("qc", "").lower() != "none":
        found.columns[REJECTED] = REJECTED
    loaded, translator = _load(found, target), Translator(target, options)
    columns = {role: loaded[name] for role, name in found.columns.items()}
    variable, variables = translator.of_rows(found, loaded)
    count, served = readers.total(len(variable)), {("obs_variable", key) for key in translator.served}
    notes = [_how(found, count)]
    simulated = _simulated(found, target, options, notes, served)
    places = Places(found, loaded, target, options, variable, variables, simulated is not None)
    status = places.status
    if any(map(found.has, _time_roles(target))):
        served.add(("time", ""))
    if "qc" in columns:
        status[columns["qc"].values > max_qc] = Status.REJECTED_BY_SOURCE
        served.add(("max_qc", ""))
    if REJECTED in columns:
        status[columns[REJECTED].values > 0] = Status.REJECTED_BY_SOURCE
    unknown = ~np.isin(variables, target.names)[variable] & (simulated is None)
    status[unknown] = Status.UNKNOWN_VARIABLE
    values = Values(found, loaded, target, variable, variables, simulated)
    values.fill_errors(options, ~unknown)
    held = _held_out(source, columns["held_out"]) if "held_out" in columns else np.zeros(len(status), bool)
    return Part(
        table=table,
        columns={"coords": places.coords, "value": values.value, "error": values.error, "variable": variable}
        | {"held_out": held | held_out, "status": status}
        | ({"site": places.sites} if found.has(SITE) else {})
        | ({} if places.stamps is None else {"stamp": places.stamps})
        | {f"level {name}": column for name, column in places.levels.items()}
        | {f"vertical{role}": column for role, column in places.vertical.items()},
        count=count,
        names=variables,
        unknown=readers.counts(variable[unknown], len(variables)),
        simulated=simulated,
        notes=notes + places.notes + values.notes,
        warnings=[f"{source.label}: {text}" for text in translator.warnings] + places.warnings,
        served=served | {("obs_error", key) for key in values.served},
    )


def _require_columns(found: Found, target: Target, options: TableOptions) -> None:
    for role in ("value", *position_roles(found, target), *target.keep):
        if not found.has(role):
            raise missing_column(
                found.source, role, target, [SITE] * (role in target.coordinates and any(target.site_ids))
            )
    if "error" in found.columns and "error_variance" in found.columns:
        raise InputError(
            f"{found.source.label} has both {found.columns['error']} and {found.columns['error_variance']}. "
            f"Choose one, as with {flag('obs_column')} error={found.columns['error']}."
        )
    has_errors = "error" in found.columns or "error_variance" in found.columns
    # A file of several variables needs errors only for those that the forecast has.
    if not (has_errors or options.obs_error or found.source.has_roles):
        raise InputError(
            f"There is no column for error (a standard deviation) or error_variance. {offer(found.source)} "
            f"Name one with {flag('obs_column')} error=NAME, or give the error itself with "
            f"{flag('obs_error')}."
        )


def _time_roles(target: Target) -> list[str]:
    axes = [name for name, axis in target.axes.items() if axis.kind == "time"]
    return axes + [name for name in target.keep if name == "time"]


def _load(found: Found, target: Target) -> dict[str, Column]:
    roles = ("variable", "units", "held_out", SITE, *PERIOD, *_time_roles(target))
    others = dict.fromkeys(
        [*(found.columns[role] for role in roles if role in found.columns), *found.time_parts.values()]
    )
    numbers = dict.fromkeys(name for name in found.columns.values() if name not in others)
    if shared := [name for role, name in found.columns.items() if role not in roles and name in others]:
        raise InputError(f"{flag('obs_column')} gives the column {shared[0]} two roles. Drop one.")
    return found.source.load(list(numbers), list(others))


def _how(found: Found, count: int) -> str:
    source, parts = found.source, list(found.time_parts.values())
    used, unused = source.account(
        {role.strip(): name for role, name in found.columns.items() if name not in parts}
    )
    used = [*map(printable, used), *[f"the time from {', '.join(map(printable, parts))}"] * bool(parts)]
    unused = [printable(name) for name in unused if name not in (*parts, *found.simulated)]
    note = f"{source.label}: {count:,} {'row' if count == 1 else 'rows'} ({source.form})."
    note += f" Takes {'; '.join(used)}." if used else ""
    note += f" Ignores {', '.join(unused[:12])}{', ...' * (len(unused) > 12)}." if unused else ""
    return " ".join([note, *source.remarks])


def _held_out(source: Source, column: Column) -> np.ndarray:
    codes, words = (column if column.words else Column(column.values)).as_text()
    words = [word.strip().lower() for word in words]
    for index, word in enumerate(words):
        if word not in _YES + _NO:
            where = source.where(int(np.argmax(codes == index)))
            raise InputError(f"{where}: held_out is {printable(word)!r}. Write true or false, or 1 or 0.")
    return np.isin(words, _YES)[codes]


def _simulated(
    found: Found, target: Target, options: TableOptions, notes: list[str], served: set
) -> Members | None:
    source, names = found.source, found.simulated
    if isinstance(source, dart.Dart) and not names:
        priors = numbered(source, dart.PRIOR_MEMBER)
        if options.dart_priors and priors:
            served.add(("dart_priors", ""))
            names = priors
        elif len(priors) == target.members:
            notes.append(
                f"{source.label}: its prior members are not used; {flag('dart_priors')} would use them."
            )
    if not names:
        return None
    simulated = source.simulated(names)
    if simulated.count != target.members:
        ignore = (
            f"drop {flag('dart_priors')}"
            if not found.simulated
            else f"give {flag('obs_column')} simulated=none"
        )
        raise InputError(
            f"{source.label} has simulated values of {simulated.count} members, but the forecast has "
            f"{target.members}. Use the table that belongs to this forecast, or {ignore}."
        )
    span = " to ".join(map(printable, dict.fromkeys((names[0], names[-1]))))
    notes.append(f"{source.label}: the members' simulated values come from {span}.")
    return simulated
