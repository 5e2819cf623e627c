"""One table's rows in the forecast's terms."""

import fnmatch
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.text import printable, require_decoded
from mpienkpf.io.tables import dart
from mpienkpf.io.tables.cells import GAPS
from mpienkpf.io.tables.names import Found, Names, find_columns, numbered, offer
from mpienkpf.io.tables.options import DART_MAX_QC, TableOptions
from mpienkpf.io.tables.places import Places, missing_column
from mpienkpf.io.tables.positions import position_roles
from mpienkpf.io.tables.source import Column, Source
from mpienkpf.io.tables.target import SITE, Target
from mpienkpf.observations.status import Status
from mpienkpf.options import flag

_YES = ("1", "1.0", "true", "t", "yes", "y", "x")
_NO = ("0", "0.0", "false", "f", "no", "n", *GAPS)


@dataclass
class Part:
    """``variable`` holds indices into ``names``. ``served`` holds the options that had an effect."""

    coords: np.ndarray
    value: np.ndarray
    error: np.ndarray
    variable: np.ndarray
    names: list[str]
    levels: dict[str, np.ndarray]
    held_out: np.ndarray
    status: np.ndarray
    simulated: Any
    vertical: dict[str, np.ndarray]
    sites: np.ndarray
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    served: set[tuple[str, str]] = field(default_factory=set)


def read_part(source: Source, names: Names, options: TableOptions, held_out: bool) -> Part:
    target, is_dart = names.target, isinstance(source, dart.Dart)
    found = find_columns(source, names)
    max_qc = DART_MAX_QC if is_dart and options.max_qc is None else options.max_qc
    if max_qc is None:
        found.columns.pop("qc", None)
    _require_columns(found, target, options)
    outcome = (
        [dart.OUTCOME] if is_dart and dart.OUTCOME in source.names and names.given.get("qc") != "none" else []
    )
    loaded = _load(found, target, outcome)
    columns = {role: loaded[name] for role, name in found.columns.items()}
    value, served = columns["value"].values.astype(np.float64), set[tuple[str, str]]()
    variable, variables = _variables(found, columns.get("variable"), len(value), target, options, served)
    notes = [_how(found, len(value))]
    simulated = _simulated(found, target, options, notes, served)
    places = Places(found, loaded, target, options, variable, variables, simulated is not None)
    status = places.status
    if any(map(found.has, _time_roles(target))):
        served.add(("time", ""))
    if "qc" in columns:
        status[columns["qc"].values > max_qc] = Status.REJECTED_BY_SOURCE
        served.add(("max_qc", ""))
    if outcome:
        status[np.isin(loaded[dart.OUTCOME].values, dart.BAD_OUTCOMES)] = Status.REJECTED_BY_SOURCE
    if simulated is None:
        status[~np.isin(variables, target.names)[variable]] = Status.UNKNOWN_VARIABLE
    error = _errors(
        found,
        columns,
        variable,
        variables,
        status != Status.UNKNOWN_VARIABLE,
        _by_variable(options, target),
        served,
    )
    held = _held_out(source, columns["held_out"]) if "held_out" in columns else np.zeros(len(value), bool)
    return Part(
        *(
            places.coords,
            value,
            error,
            variable,
            variables,
            places.levels,
            held | held_out,
            status,
            simulated,
        ),
        vertical=places.vertical,
        sites=places.sites,
        notes=notes + places.notes,
        warnings=places.warnings,
        served=served,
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
    if "error" not in found.columns and "error_variance" not in found.columns and not options.obs_error:
        raise InputError(
            f"There is no column for error (a standard deviation) or error_variance. {offer(found.source)} "
            f"Name one with {flag('obs_column')} error=NAME, or give the error itself with "
            f"{flag('obs_error')}."
        )


def _time_roles(target: Target) -> list[str]:
    axes = [name for name, axis in target.axes.items() if axis.kind == "time"]
    return axes + [name for name in target.keep if name == "time"]


def _load(found: Found, target: Target, extra: list[str]) -> dict[str, Column]:
    roles = ("variable", "held_out", SITE, *_time_roles(target))
    others = dict.fromkeys(
        [*(found.columns[role] for role in roles if role in found.columns), *found.time_parts.values()]
    )
    numbers = dict.fromkeys(name for name in [*found.columns.values(), *extra] if name not in others)
    if shared := [name for role, name in found.columns.items() if role not in roles and name in others]:
        raise InputError(f"{flag('obs_column')} gives the column {shared[0]} two roles. Drop one.")
    return found.source.load(list(numbers), list(others))


def _how(found: Found, count: int) -> str:
    source = found.source
    note = f"{source.label}: {count:,} {'row' if count == 1 else 'rows'} ({source.form})."
    if isinstance(source, dart.Dart):
        return note
    used = [
        f"{role.strip()} from {printable(name)}"
        for role, name in found.columns.items()
        if name != role.strip()
    ]
    if found.time_parts:
        used = [text for text in used if text.rpartition(" from ")[2] not in found.time_parts.values()]
        used.append(f"the time from {', '.join(map(printable, found.time_parts.values()))}")
    taken = {*found.columns.values(), *found.time_parts.values(), *found.simulated}
    unused = [printable(name) for name in source.names if name not in taken]
    note += f" Takes {'; '.join(used)}." if used else ""
    return note + (f" Ignores {', '.join(unused[:12])}{', ...' * (len(unused) > 12)}." if unused else "")


def _variables(
    found: Found, column: Column | None, count: int, target: Target, options: TableOptions, served: set
) -> tuple[np.ndarray, list[str]]:
    state, mapping, analysed = (
        [*target.names, *target.aliases],
        dict(options.obs_variable),
        target.schema.names,
    )
    if column is None:
        name = mapping.get("") or found.sole_variable or (analysed[0] if len(analysed) == 1 else "")
        if not name and not found.simulated:
            raise InputError(
                f"There is no column for variable. Name it with {flag('obs_column')} variable=NAME, or the "
                f"one variable with {flag('obs_variable')}. {offer(found.source)} {target.offer()}"
            )
        served.add(("obs_variable", ""))
        return np.zeros(count, np.int32), [target.aliases.get(name, name) or "simulated"]
    codes, words = column.as_text()
    names = []
    for index, word in enumerate(word.strip() for word in words):
        if not word.isascii():
            require_decoded(word, found.source.where(int(np.argmax(codes == index))))
        patterns = [key for key in mapping if key and fnmatch.fnmatchcase(word.casefold(), key.casefold())]
        alike = [name for name in state if name.casefold() == word.casefold()]
        if word and (word in mapping or patterns):
            key = word if word in mapping else patterns[0]
            served.add(("obs_variable", key))
            word = mapping[key]
        elif len(alike) == 1:
            word = alike[0]
        names.append(target.aliases.get(word, word))
    return codes, names


def _errors(
    found: Found,
    columns: dict[str, Column],
    variable: np.ndarray,
    names: list[str],
    wanted: np.ndarray,
    given: dict[str, tuple[str, float]],
    served: set,
) -> np.ndarray:
    error = np.full(len(variable), np.nan)
    if "error" in columns:
        error[:] = columns["error"].values
    elif "error_variance" in columns:
        variance = columns["error_variance"].values.astype(np.float64)
        error = np.copysign(np.sqrt(np.abs(variance)), variance)
    gaps = np.isnan(error) & wanted
    filling = np.full(len(names), np.nan)
    for code in np.unique(variable[gaps]):
        key = names[code] if names[code] in given else ""
        if key in given:
            key, filling[code] = given[key]
            served.add(("obs_error", key))
        elif "error" not in columns and "error_variance" not in columns:
            name = printable(names[code])
            raise InputError(
                f"{found.source.label} gives no error for {name}. Add {flag('obs_error')} {name}=E."
            )
    return np.where(gaps, filling[variable], error)


def _by_variable(options: TableOptions, target: Target) -> dict[str, tuple[str, float]]:
    """The key of each given error, and the error, by the variable that it is for."""
    return {target.aliases.get(key, key): (key, error) for key, error in options.obs_error}


def _held_out(source: Source, column: Column) -> np.ndarray:
    codes, words = (column if column.words else Column(column.values)).as_text()
    words = [word.strip().lower() for word in words]
    for index, word in enumerate(words):
        if word not in _YES + _NO:
            where = source.where(int(np.argmax(codes == index)))
            raise InputError(f"{where}: held_out is {printable(word)!r}. Write true or false, or 1 or 0.")
    return np.isin(words, _YES)[codes]


def _simulated(found: Found, target: Target, options: TableOptions, notes: list[str], served: set) -> Any:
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
    if simulated.shape[1] != target.members:
        ignore = (
            f"drop {flag('dart_priors')}"
            if not found.simulated
            else f"give {flag('obs_column')} simulated=none"
        )
        raise InputError(
            f"{source.label} has simulated values of {simulated.shape[1]} members, but the forecast has "
            f"{target.members}. Use the table that belongs to this forecast, or {ignore}."
        )
    span = " to ".join(map(printable, dict.fromkeys((names[0], names[-1]))))
    notes.append(f"{source.label}: the members' simulated values come from {span}.")
    return simulated
