"""Lengths as users give them: a bare number in coordinate units, or kilometres or metres."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mpienkpf.options import POSITIVE, Kind

METRES = {"km": 1000.0, "m": 1.0}
PASCALS = {"hPa": 100.0, "Pa": 1.0, "kPa": 1000.0, "mbar": 100.0, "dbar": 10000.0}


@dataclass(frozen=True)
class Length:
    value: float
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.value:.15g}{self.unit}"

    @property
    def quantities(self) -> tuple[str, ...]:
        """The vertical coordinates that its unit can measure."""
        return ("pressure",) if self.unit in PASCALS else ("depth", "height") if self.unit else ()

    @property
    def in_si(self) -> float:
        return self.value * (METRES | PASCALS).get(self.unit, 1.0)


def _check(given: Any, units: Iterable[str] = METRES) -> Length:
    if isinstance(given, Length):
        return given
    spelt = {unit.lower(): unit for unit in units}
    if isinstance(given, str) and (
        match := re.fullmatch(rf"(.+?)\s*({'|'.join(spelt)})?", given.strip().lower())
    ):
        return Length(POSITIVE.check(float(match[1])), spelt.get(match[2], ""))
    return Length(POSITIVE.check(given))


LENGTH = Kind("a positive length such as 12, 800km or 500m", _check)
VERTICAL_LENGTH = Kind(
    "a positive number, or one with a unit such as 500m or 150hPa",
    lambda given: _check(given, METRES | PASCALS),
)
