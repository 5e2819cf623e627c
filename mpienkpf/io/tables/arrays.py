"""Tables whose columns are arrays: in a NetCDF or HDF5 file, a DataFrame or a mapping."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.items import Item
from mpienkpf.io.reading.sources import open_source
from mpienkpf.io.reading.text import PathLike
from mpienkpf.io.tables.cells import NumberReader
from mpienkpf.io.tables.source import Column

_GROUP = "observations"
_CELLS_AT_ONCE = 1 << 20


class _Arrays:
    """A subclass sets the names and gives each one's ``_column``. One number stands for a whole column."""

    label: str
    length = 0

    def _column(self, name: str) -> Column:
        raise NotImplementedError

    def load(self, numbers: Sequence[str], others: Sequence[str]) -> dict[str, Column]:
        columns = {name: self._column(name) for name in [*numbers, *others]}
        shapes = {name: column.values.shape for name, column in columns.items() if column.values.ndim}
        if len(set(shapes.values())) > 1 or any(len(shape) > 1 for shape in shapes.values()):
            listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
            raise InputError(
                f"{self.label} is not a table, as its columns have the shapes {listed}. Give each one entry "
                "per observation, for instance with xarray's to_dataframe()."
            )
        (self.length,) = next(iter(shapes.values()), (1,))
        reader = NumberReader()
        for name, column in columns.items():
            values, words = np.broadcast_to(column.values, self.length), column.words
            if words is not None and name in numbers:
                values, words = self._as_numbers(reader, name, values, words), None
            columns[name] = replace(column, values=values, words=words)
        reader.finish()
        return columns

    def where(self, row: int) -> str:
        return f"{self.label}, row {row + 1}"

    def _as_numbers(self, reader: NumberReader, name: str, codes: np.ndarray, words: list[str]) -> np.ndarray:
        return reader.convert(name, words, lambda word: self.where(int(np.argmax(codes == word))))[codes]

    def _is_transposed(self, name: str, shape: tuple[int, ...]) -> bool:
        if len(shape) != 2 or self.length not in shape:
            raise InputError(
                f"{self.label}: {name} has the shape {shape}. It needs {self.length} observations by the "
                "members."
            )
        return shape[0] != self.length


class Stored(_Arrays):
    """Variables along one dimension, or the fields of a compound dataset."""

    def __init__(self, path: PathLike) -> None:
        self.path, self.label, self._group = str(path), str(path), ""
        with open_source(self.path) as file:
            if not file.items and file.groups:
                self._group = _GROUP if _GROUP in file.groups else file.groups[0]
        with open_source(self.path, group=self._group) as file:
            self.form, self._items = file.format, file.items
        self._fields = {field: name for name, item in self._items.items() for field in item.dtype.names or ()}
        self.names = [*self._fields, *(name for name, item in self._items.items() if not item.dtype.names)]
        self._row_dims: set[str] = set()

    def _column(self, name: str) -> Column:
        with open_source(self.path, group=self._group) as file:
            if name in self._fields:
                return _column(file.raw(self._fields[name])[name])
            item, values = self._items[name], file.read(name)
        if values.dtype == "S1" and (values.ndim == 2 or self._is_one_word(item)):
            values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
        elif values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
        if values.ndim == 1 and len(values) == 1:
            values = values.reshape(())
        self._row_dims.update(item.dims[:1] if values.ndim else ())
        codes, meanings = np.atleast_1d(item.attrs.get("flag_values", [])), item.text("flag_meanings").split()
        column = replace(_column(values), units=item.text("units"), calendar=item.text("calendar"))
        if meanings and len(codes) == len(meanings) and column.words is None:
            return replace(column, meanings=dict(zip(codes.tolist(), meanings, strict=True)))
        return column

    def _is_one_word(self, item: Item) -> bool:
        """Letters along a dimension that no column of numbers has."""
        numeric = (other for other in self._items.values() if other.dtype.kind in "fiu")
        return bool(item.dims) and all(item.dims[0] not in other.dims for other in numeric)

    def simulated(self, names: Sequence[str]) -> "_StoredMembers":
        items = [self._items.get(name) or self._items[self._fields[name]] for name in names]
        fields = [(self._fields.get(name, name), name if name in self._fields else "") for name in names]
        shape = (*items[0].shape, *(items[0].dtype[names[0]].shape if fields[0][1] else ()))
        if len(names) > 1:
            if wrong := [
                name for name, item in zip(names, items, strict=True) if item.shape != (self.length,)
            ]:
                raise InputError(f"{self.label}: {wrong[0]} must have one value for each observation.")
            return _StoredMembers(self.path, self._group, fields, (self.length, len(names)), False)
        transposed = self._is_transposed(names[0], shape)
        if shape[0] == shape[1] and self.form != "HDF5":
            transposed = items[0].dims[0] not in self._row_dims
        return _StoredMembers(
            self.path, self._group, fields, (self.length, shape[not transposed]), transposed
        )


@dataclass(frozen=True, eq=False)
class _StoredMembers:
    """Reads runs of rows of a bounded size, and keeps those that were asked for."""

    path: str
    group: str
    columns: list[tuple[str, str]]  # a variable, and its field if it is compound
    shape: tuple[int, int]
    transposed: bool

    def __getitem__(self, rows: np.ndarray) -> np.ndarray:
        values, start = np.empty((len(rows), self.shape[1])), 0
        with open_source(self.path, group=self.group) as file:
            while start < len(rows):
                stop = int(np.searchsorted(rows, rows[start] + max(1, _CELLS_AT_ONCE // self.shape[1])))
                run = slice(int(rows[start]), int(rows[stop - 1]) + 1)
                index = (slice(None), run) if self.transposed else run
                parts = [file.read(name, index)[field or ...] for name, field in self.columns]
                block = parts[0].T if self.transposed else np.column_stack(parts)
                values[start:stop] = block[rows[start:stop] - run.start]
                start = stop
        return values


class InMemory(_Arrays):
    """A pandas DataFrame, an xarray Dataset, or a mapping from names to columns."""

    def __init__(self, table: Any, label: str) -> None:
        self.label, self.form = label, type(table).__name__
        if hasattr(table, "reset_index") and hasattr(table, "columns"):
            named = [name for name in table.index.names if name is not None and name not in table.columns]
            table = table.reset_index(named) if named else table
        if not hasattr(table, "items"):
            raise InputError(
                f"Observations are a path, a DataFrame or a mapping of columns; got {type(table).__name__}."
            )
        pairs = [(str(name), column) for name, column in getattr(table, "variables", table).items()]
        self.names, self._columns = [name for name, _ in pairs], dict(pairs)

    def _column(self, name: str) -> Column:
        given = self._columns[name]
        attrs = given.attrs if hasattr(given, "dims") else {}
        column = _column(given)
        if column.units:
            return column
        return replace(column, units=str(attrs.get("units", "")), calendar=str(attrs.get("calendar", "")))

    def simulated(self, names: Sequence[str]) -> np.ndarray:
        if len(names) > 1:
            length = self.length
            columns = [column.values for column in self.load(names, []).values()]
            if self.length != length:
                raise InputError(f"{self.label}: {names[0]} must have one value for each observation.")
            return np.column_stack(columns)
        column = self._column(names[0])
        if column.words is not None:
            raise InputError(f"{self.label}: {names[0]} must hold numbers.")
        transposed = self._is_transposed(names[0], column.values.shape)
        if dims := getattr(self._columns[names[0]], "dims", None):
            transposed = sum(getattr(other, "dims", ()) == dims[1:] for other in self._columns.values()) > 1
        return column.values.T if transposed else column.values


def _column(given: Any) -> Column:
    if isinstance(given, np.ma.MaskedArray) and given.dtype.kind in "fiu":
        given = np.ma.filled(given.astype(np.float64), np.nan)
    values = np.asarray(given)
    second = np.timedelta64(1, "s")
    if values.dtype.kind == "M":
        since = (values.astype("M8[us]") - np.datetime64("1970-01-01")) / second
        return Column(np.asarray(since), None, "seconds since 1970-01-01", "proleptic_gregorian")
    if values.dtype.kind == "m":
        return Column(np.asarray(values / second), None, "seconds")
    if values.dtype.kind in "fiub":
        return Column(values if values.dtype == np.float32 else values.astype(np.float64))
    text = Column.of_text(map(_text, values.ravel().tolist()))
    return replace(text, values=text.values.reshape(values.shape))


def _text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="surrogateescape").strip("\0")
    return "" if cell is None else str(cell)
