"""The options that say how to read observation tables."""

import math
import os
import re
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from mpienkpf.io.reading.units import SECONDS
from mpienkpf.options import POSITIVE, SWITCH, Kind, choice, list_of, number, option, options_of, require

DEFAULT_TOLERANCE = 3600.0


def _pairs(expected: str, settle: Callable[[Any], Any], *, bare: bool) -> Kind:
    """KEY=VALUE words or a mapping, settled as pairs in order. A ``bare`` value has the key ""."""

    def check(given: Any) -> tuple[tuple[str, Any], ...]:
        if isinstance(given, Mapping):
            given = list(given.items())
        pairs = []
        for entry in given if isinstance(given, list | tuple) else [given]:
            if isinstance(entry, str) and "=" in entry:
                entry = entry.split("=", 1)
            key, value = entry if isinstance(entry, list | tuple) else ("", entry)
            require(isinstance(key, str) and (bare or key.strip()))
            pairs.append((key.strip(), settle(value)))
        require(len(dict(pairs)) == len(pairs))
        return tuple(pairs)

    return Kind(expected, check, str)


def _word(given: Any) -> str:
    require(isinstance(given, str) and given.strip())
    return str(given).strip()


def _error(given: Any) -> float:
    return float(POSITIVE.check(float(given) if isinstance(given, str) else given))


def _duration(given: Any) -> float:
    """In seconds."""
    text = str(given).strip().lower()
    if text in ("any", "0"):
        return math.inf if text == "any" else 0.0
    match = re.fullmatch(r"([\d.]+)\s*([a-z]+)", text)
    if not match or match[2] not in SECONDS:
        raise ValueError
    return float(match[1]) * SECONDS[match[2]]


_PATH = Kind("a file's path", lambda path: _word(os.fspath(path)) and os.fspath(path), str)


@dataclass(frozen=True)
class TableOptions:
    """Make one with ``options.build``."""

    obs_column: tuple[tuple[str, str], ...] = option(
        (),
        _pairs("ROLE=NAME, once per role", _word, bare=False),
        "The table's column NAME holds ROLE: variable, value, error, error_variance, units, held_out, "
        "qc, simulated, date, time, level or a coordinate of the forecast. NAME may give units, as in p[Pa]; "
        "none ignores the role.",
        "ROLE=NAME",
        repeat=True,
    )
    obs_variable: tuple[tuple[str, str], ...] = option(
        (),
        _pairs("VAR or NAME=VAR, once per name", _word, bare=True),
        "Rows whose variable or DART type is NAME observe the forecast's VAR; * and ? are wildcards. A bare "
        "VAR serves tables with no variable column.",
        "[NAME=]VAR",
        repeat=True,
    )
    obs_error: tuple[tuple[str, float], ...] = option(
        (),
        _pairs("E or VAR=E with E above 0, once per variable", _error, bare=True),
        "The error, a standard deviation in the forecast's units, of rows that give none.",
        "[VAR=]E",
        repeat=True,
    )
    obs_format: tuple[str, ...] = option(
        (),
        list_of(_PATH),
        "A description of a format of observations. Default: recognised from each file, else a table or "
        "plain CF. none turns the packaged ones off.",
        "FILE.toml|none",
        repeat=True,
    )
    time_tolerance: float | None = option(
        None,
        Kind("a duration such as 90s, 30min, 3h or 2d, or any", _duration, str),
        "Rows this close to the forecast's first or last time count as at that time. Default: 1h, or half "
        "the forecast's time step if that is less.",
        "T|any",
    )
    date_order: str | None = option(
        None, choice("dmy", "mdy"), "How to read a date such as 01/02/2024.", "dmy|mdy"
    )
    max_qc: float | None = option(
        None,
        number(),
        "Reject rows whose qc column is above N. Default: 3 for DART and IODA files, otherwise off.",
        "N",
    )
    dart_priors: bool = option(
        False, SWITCH, "Use the prior members in DART files as the members' simulated values."
    )
    verify: tuple[str, ...] = option(
        (),
        list_of(_PATH),
        "A table of observations to compare with the forecast and the analysis, and not to assimilate.",
        "FILE",
        repeat=True,
    )

    def described(self) -> dict[str, Any]:
        """The options that were given, as numbers and text for a file's attributes."""
        described: dict[str, Any] = {}
        for key in options_of(self):
            value = getattr(self, key)
            if value is None or value is False or value == ():
                continue
            if key == "time_tolerance":
                value = "any" if value == math.inf else f"{value:.15g}s"
            elif key in ("verify", "obs_format"):
                value = shlex.join(value)
            elif isinstance(value, tuple):
                value = " ".join(f"{name}={entry}".removeprefix("=") for name, entry in value)
            described[key] = 1 if value is True else value
        return described
