"""A table's values and errors, in the units of the forecast."""

import re

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.conversion import Conversion, conversion, is_stated, is_vague
from mpienkpf.io.reading.text import printable
from mpienkpf.io.reading.units import split_units
from mpienkpf.io.tables.names import Found
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.io.tables.source import Column, Members
from mpienkpf.io.tables.target import Target
from mpienkpf.options import flag

_CELLS_AT_ONCE = 1 << 20


class Values:
    """Making one is collective. ``variable`` holds indices into ``names``.

    A row that brings its simulated values is in their units, and stays as it is.
    ``served`` has the keys of ``--obs-error`` that had an effect.
    """

    def __init__(
        self,
        found: Found,
        loaded: dict[str, Column],
        target: Target,
        variable: np.ndarray,
        names: list[str],
        simulated: Members | None,
    ) -> None:
        self._found, self._loaded, self._target = found, loaded, target
        self._variable, self._names = variable, names
        self.notes: list[str] = []
        self.served: set[str] = set()
        self._role = next((role for role in ("error", "error_variance") if role in found.columns), "")
        self.value = loaded[found.columns["value"]].values.astype(np.float64)
        self.error = np.full(len(variable), np.nan)
        if self._role:
            self.error[:] = loaded[found.columns[self._role]].values
        if self._role == "error_variance":
            self.error = np.copysign(np.sqrt(np.abs(self.error)), self.error)
        self._convert(simulated)

    def fill_errors(self, options: TableOptions, wanted: np.ndarray) -> None:
        """Collective. The errors that the user gave, which are in the forecast's units."""
        source, names = self._found.source, self._names
        given = {self._target.aliases.get(key, key): (key, error) for key, error in options.obs_error}
        gaps, filling = np.isnan(self.error) & wanted, np.full(len(names), np.nan)
        for code in np.flatnonzero(source.readers.counts(self._variable[gaps], len(names))):
            if entry := given.get(names[code]) or given.get(""):
                filling[code] = entry[1]
                self.served.add(entry[0])
            elif not self._role:
                name = printable(names[code])
                raise InputError(
                    f"{source.label} gives no error for {name}. Add {flag('obs_error')} {name}=E."
                )
        self.error[gaps] = filling[self._variable[gaps]]

    def _convert(self, simulated: Members | None) -> None:
        found, readers = self._found, self._found.source.readers
        pairs, words = self._variable, [found.units_of("value", self._loaded)]
        if "units" in found.columns and not found.units.get("value"):
            codes, cells = readers.shared(*self._loaded[found.columns["units"]].as_text())
            pairs, words = pairs * len(cells) + codes, [cell.strip() or words[0] for cell in cells]
        plain = None
        for pair in np.flatnonzero(readers.counts(pairs, len(self._names) * len(words))):
            name, own = self._names[pair // len(words)], words[pair % len(words)]
            if name not in self._target.names:
                continue
            wanted = self._target.meaning(name).units
            of_value, of_error = self._conversions(name, own, wanted)
            if of_value == of_error == Conversion():
                if not is_vague(own) and is_vague(wanted) and simulated is None:
                    self._note(
                        f"the forecast's {name} has no known units, and is taken to be in {printable(own)}"
                    )
                continue
            rows = pairs == pair
            if simulated is not None:
                plain = _interpolated(simulated) if plain is None else plain
                if not readers.any(rows := rows & plain):
                    continue
            if of_value is None or of_error is None:
                raise self._refusal(name, "value" if of_value is None else self._role, own, wanted)
            with np.errstate(over="ignore"):
                self.value[rows] = self.value[rows] * of_value.scale + of_value.offset
                self.error[rows] *= of_error.scale
            if of_value != Conversion():
                how = ", as water" * of_value.as_water
                self._note(f"{name} is converted from {printable(own)} to {printable(wanted)}{how}")
            if self._role and of_error.scale != of_value.scale:
                self._note(f"the errors of {name} are converted from {printable(self._error_units())}")

    def _conversions(self, name: str, own: str, wanted: str) -> tuple[Conversion | None, Conversion | None]:
        """An error without units has its value's; and it follows its value if the forecast has none."""
        salinity = bool(re.search("sal[it]", f"{name} {self._target.meaning(name).standard_name}".lower()))
        of_value, units = conversion(own, wanted, salinity=salinity), self._error_units()
        wanted = wanted if is_stated(wanted) else own
        if not is_stated(units) or units == own:
            of_error = of_value
        elif self._role == "error":
            of_error = conversion(units, wanted, salinity=salinity)
        else:
            squared = conversion(units, wanted, salinity=salinity, power=2)
            of_error = Conversion(float(np.sqrt(squared.scale))) if squared else None
        return of_value, Conversion(of_error.scale) if of_error else None

    def _error_units(self) -> str:
        return self._found.units_of(self._role, self._loaded) if self._role else ""

    def _note(self, text: str) -> None:
        self.notes.append(f"{self._found.source.label}: {text}.")

    def _refusal(self, name: str, role: str, own: str, wanted: str) -> InputError:
        column, wanted = printable(split_units(self._found.columns[role])[0]), printable(wanted or own)
        units, right = (own, wanted) if role == "value" else (self._error_units(), wanted)
        right = f"({right})^2" if role == "error_variance" else right
        cure = f"give {flag('obs_column')} '{role}={column}[{'-' if role == 'error_variance' else right}]'"
        if role == "value" and "units" in self._found.columns:
            cure = f"mend it in the column {printable(self._found.columns['units'])}"
        return InputError(
            f"{self._found.source.label}: {column} is in {printable(units)}, which cannot be converted to "
            f"{right} for {name}. Convert the table; or, if only the spelling differs, {cure}."
        )


def _interpolated(simulated: Members) -> np.ndarray:
    """The rows that bring no simulated values."""
    runs = np.array_split(simulated.keys, len(simulated.keys) * simulated.count // _CELLS_AT_ONCE + 1)
    return np.concatenate([np.isnan(simulated.read(keys)).all(axis=1) for keys in runs])
