"""Observations as the user gives them: one row each, in any order, good or bad."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpienkpf.errors import InputError


class Observations:
    """A table of n observations. A single value stands for a whole column.

    coords: (n, ndim), in the order of the grid's dimensions; (latitude, longitude) on a sphere.
    value, error: the error is a standard deviation.
    variable: the name of each row's variable; needed only if the forecast has several.
    levels: each row's level, or a mapping from the names of further dimensions to such columns.
        A variable without that dimension ignores it.
    simulated: (n, member), each member's simulated value, used in place of interpolation. A row of NaN is
        interpolated. Anything with ``shape`` that a rising array of rows can index will do, so that a
        rank need only load its own rows.
    held_out: rows that are compared with the forecast and the analysis, and not assimilated.
    """

    def __init__(
        self,
        coords: ArrayLike,
        value: ArrayLike,
        error: ArrayLike,
        *,
        variable: ArrayLike | None = None,
        levels: ArrayLike | Mapping[str, ArrayLike] | None = None,
        simulated: Any = None,
        held_out: ArrayLike = False,
    ) -> None:
        self.coords = _numbers("coords", coords)
        if self.coords.ndim == 1:
            self.coords = self.coords[:, None]
        if self.coords.ndim != 2:
            raise InputError(f"Observations: coords must be (n, ndim); got shape {self.coords.shape}.")
        self.value = self._column("value", _numbers("value", value))
        self.error = self._column("error", _numbers("error", error))
        self.variable = None if variable is None else self._column("variable", np.asarray(variable, str))
        if not isinstance(levels, Mapping):
            levels = {} if levels is None else {"level": levels}
        self.levels = {name: self._column(name, _numbers(name, column)) for name, column in levels.items()}
        self.held_out = self._column("held_out", np.asarray(held_out, bool))
        if simulated is not None and not hasattr(simulated, "shape"):
            simulated = _numbers("simulated", simulated)
        if simulated is not None and (len(simulated.shape) != 2 or simulated.shape[0] != len(self)):
            raise InputError(
                f"Observations: simulated must be ({len(self)}, members); got shape {simulated.shape}."
            )
        self.simulated = simulated
        # A reader sets these: a Status for the rows that it has ruled out; true vertical coordinates in Pa
        # or m, where the forecast's are fields; the ids of the sites that rows name; and each row's table.
        self._status = np.zeros(len(self), np.int8)
        self._vertical: dict[str, np.ndarray] = {}
        self._site = np.broadcast_to(np.int64(-1), len(self))
        # Rows that differ in this, such as a time that the forecast does not resolve, are no duplicates.
        self._stamp = np.broadcast_to(0.0, len(self))
        # Times that played their part in a history, with their attributes, for the output.
        self._times: dict[str, tuple[np.ndarray, Mapping[str, Any]]] = {}
        self._source = np.broadcast_to(np.int32(0), len(self))
        # A reader that gives each rank only its even share of a table sets these: the whole table's length,
        # the number of the share's first row, and the sorted names of all variables.
        self._total, self._first, self._names = len(self), 0, list[str]()
        self._is_share = False

    def __len__(self) -> int:
        return len(self.coords)

    def _part(self, rows: range) -> slice:
        """Where some rows of the whole table, all in this rank's share, lie in the columns."""
        return slice(rows.start - self._first, rows.stop - self._first)

    def _variables(self) -> list[str]:
        """Sorted, and the same on all ranks."""
        return self._names or ([] if self.variable is None else sorted(set(self.variable.tolist())))

    def _column(self, name: str, values: np.ndarray) -> np.ndarray:
        if values.shape not in ((), (len(self),)):
            raise InputError(
                f"Observations: coords has {len(self)} rows, but {name} has shape {values.shape}. "
                "Give one value per row, or one for all."
            )
        return np.broadcast_to(values, (len(self),))


def _numbers(name: str, values: ArrayLike) -> np.ndarray:
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(np.float64), np.nan)
        return np.asarray(values, np.float64)
    except (TypeError, ValueError) as problem:
        raise InputError(f"Observations: {name} must hold numbers ({problem}).") from None
