"""Tables whose columns are arrays: in a NetCDF or HDF5 file, a DataFrame or a mapping."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.items import Item
from mpienkpf.io.reading.sources import open_source
from mpienkpf.io.reading.text import PathLike
from mpienkpf.io.tables.cells import NumberReader
from mpienkpf.io.tables.readers import Readers
from mpienkpf.io.tables.source import Column, Members, Source, distinct_in_order
from mpienkpf.parallel.ranks import Ranks

_GROUP = "observations"
_CELLS_AT_ONCE = 1 << 20


class Arrays(Source):
    """A subclass sets the names, and gives each one's ``_shape`` and ``_column``.

    One number stands for a whole column.
    """

    length = 0
    _rows = range(0)

    @abstractmethod
    def _shape(self, name: str) -> tuple[int, ...]: ...

    @abstractmethod
    def _column(self, name: str, rows: slice) -> Column: ...

    def is_table(self, names: Iterable[str]) -> bool:
        """Whether those of these columns that it has are of one length."""
        shapes = {self._shape(name) for name in names if name in self.names} - {()}
        return len(shapes) <= 1 and all(len(shape) == 1 for shape in shapes)

    def load(self, numbers: Sequence[str], others: Sequence[str]) -> dict[str, Column]:
        names = [*numbers, *others]
        shapes = {name: shape for name in names if (shape := self._shape(name))}
        if not self.is_table(names):
            listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
            raise InputError(
                f"{self.label} is not a table, as its columns have the shapes {listed}. Give each one entry "
                "per observation, or dimensions and coordinates that follow CF."
            )
        (self.length,) = next(iter(shapes.values()), (1,))
        self._rows = rows = self.readers.part(self.length)
        reader, columns = NumberReader(), {}
        for name in names:
            column = self._column(name, slice(rows.start, rows.stop))
            values, words = np.broadcast_to(column.values, len(rows)), column.words
            words = words if rows or words is None else []
            if words is not None and name in numbers:
                values, words = self._as_numbers(reader, name, values, words), None
            columns[name] = replace(column, values=values, words=words)
            self.readers.check()
        reader.finish(numbers, self.readers)
        return columns

    def where(self, row: int) -> str:
        return f"{self.label}, row {self._rows.start + row + 1}"

    def _members(self, count: int, read: Callable[[np.ndarray], np.ndarray]) -> Members:
        return Members(np.arange(self._rows.start, self._rows.stop), count, read)

    def _as_numbers(self, reader: NumberReader, name: str, codes: np.ndarray, words: list[str]) -> np.ndarray:
        return reader.convert(name, words, lambda word: self.where(int(np.argmax(codes == word))))[codes]

    def _is_transposed(self, name: str, shape: tuple[int, ...]) -> bool:
        if len(shape) != 2 or self.length not in shape:
            raise InputError(
                f"{self.label}: {name} has the shape {shape}. It needs {self.length} observations by the "
                "members."
            )
        return shape[0] != self.length


class Stored(Arrays):
    """Variables along one dimension, or the fields of a compound dataset."""

    def __init__(self, path: PathLike, readers: Readers) -> None:
        self.path, self.label, self._group, self.readers = str(path), str(path), "", readers
        with open_source(self.path) as file:
            if not file.items and file.groups:
                self._group = _GROUP if _GROUP in file.groups else file.groups[0]
        with open_source(self.path, group=self._group) as file:
            self.form, self._items = file.format, file.items
        self._fields = {field: name for name, item in self._items.items() for field in item.dtype.names or ()}
        self.names = [*self._fields, *(name for name, item in self._items.items() if not item.dtype.names)]
        self._row_dims: set[str] = set()

    def _shape(self, name: str) -> tuple[int, ...]:
        if name in self._fields:
            item = self._items[self._fields[name]]
            return (*item.shape, *item.dtype[name].shape)
        item = self._items[name]
        shape = item.shape[:-1] if self._is_text(item) or item.shape[1:] == (1,) else item.shape
        return () if shape == (1,) else shape

    def _column(self, name: str, rows: slice) -> Column:
        shape = self._shape(name)
        with open_source(self.path, group=self._group) as file:
            if name in self._fields:
                return as_column(file.raw(self._fields[name], rows if shape else ...)[name])
            item, values = self._items[name], file.read(name, rows if shape else ...)
        if self._is_text(item):
            values = np.ascontiguousarray(values).view(f"S{item.shape[-1]}")
        self._row_dims.update(item.dims[: len(shape)])
        return with_attributes(as_column(values.reshape(-1 if shape else ())), item)

    def _is_text(self, item: Item) -> bool:
        return item.dtype == "S1" and (len(item.dims) == 2 or self._is_one_word(item))

    def _is_one_word(self, item: Item) -> bool:
        """Letters along a dimension that no column of numbers has."""
        numeric = (other for other in self._items.values() if other.dtype.kind in "fiu")
        return bool(item.dims) and all(item.dims[0] not in other.dims for other in numeric)

    def simulated(self, names: Sequence[str]) -> Members:
        items = [self._items.get(name) or self._items[self._fields[name]] for name in names]
        fields = [(self._fields.get(name, name), name if name in self._fields else "") for name in names]
        shape = (*items[0].shape, *(items[0].dtype[names[0]].shape if fields[0][1] else ()))
        if len(names) > 1:
            if wrong := [
                name for name, item in zip(names, items, strict=True) if item.shape != (self.length,)
            ]:
                raise InputError(f"{self.label}: {wrong[0]} must have one value for each observation.")
            return self._members(
                len(names), _StoredMembers(self.path, self._group, fields, len(names), False)
            )
        transposed = self._is_transposed(names[0], shape)
        if shape[0] == shape[1] and self.form != "HDF5":
            transposed = items[0].dims[0] not in self._row_dims
        count = shape[not transposed]
        return self._members(count, _StoredMembers(self.path, self._group, fields, count, transposed))


@dataclass(frozen=True, eq=False)
class _StoredMembers:
    """Reads runs of rows of a bounded size, and keeps those that were asked for."""

    path: str
    group: str
    columns: list[tuple[str, str]]  # a variable, and its field if it is compound
    count: int
    transposed: bool

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        values, start = np.empty((len(rows), self.count)), 0
        with open_source(self.path, group=self.group) as file:
            while start < len(rows):
                stop = int(np.searchsorted(rows, rows[start] + max(1, _CELLS_AT_ONCE // self.count)))
                run = slice(int(rows[start]), int(rows[stop - 1]) + 1)
                index = (slice(None), run) if self.transposed else run
                parts = [file.read(name, index)[field or ...] for name, field in self.columns]
                block = parts[0].T if self.transposed else np.column_stack(parts)
                values[start:stop] = block[rows[start:stop] - run.start]
                start = stop
        return values


class InMemory(Arrays):
    """A pandas DataFrame, an xarray Dataset, or a mapping from names to columns."""

    def __init__(self, table: Any, label: str, readers: Readers) -> None:
        self.label, self.form, self.readers = label, type(table).__name__, readers
        if hasattr(table, "reset_index") and hasattr(table, "columns"):
            named = [name for name in table.index.names if name is not None and name not in table.columns]
            table = table.reset_index(named) if named else table
        if not hasattr(table, "items"):
            raise InputError(
                f"Observations are a path, a DataFrame or a mapping of columns; got {type(table).__name__}."
            )
        pairs = [(str(name), column) for name, column in getattr(table, "variables", table).items()]
        self.names, self._columns = [name for name, _ in pairs], dict(pairs)

    def _shape(self, name: str) -> tuple[int, ...]:
        given = self._columns[name]
        return tuple(given.shape if hasattr(given, "shape") else np.shape(given))

    def _column(self, name: str, rows: slice) -> Column:
        given = self._columns[name]
        column = as_column(np.asanyarray(given)[rows] if self._shape(name) else given)
        return with_attributes(
            column, Item((), (), np.dtype(float), given.attrs if hasattr(given, "dims") else {})
        )

    def simulated(self, names: Sequence[str]) -> Members:
        if len(names) > 1:
            if wrong := [name for name in names if self._shape(name) not in ((), (self.length,))]:
                raise InputError(f"{self.label}: {wrong[0]} must have one value for each observation.")
            whole = InMemory({name: self._columns[name] for name in names}, self.label, Readers(Ranks()))
            columns = [np.broadcast_to(own.values, self.length) for own in whole.load(names, []).values()]
            return self._members(len(names), np.column_stack(columns).__getitem__)
        column = self._column(names[0], slice(None))
        if column.words is not None:
            raise InputError(f"{self.label}: {names[0]} must hold numbers.")
        transposed = self._is_transposed(names[0], column.values.shape)
        if dims := getattr(self._columns[names[0]], "dims", None):
            transposed = sum(getattr(other, "dims", ()) == dims[1:] for other in self._columns.values()) > 1
        values = column.values.T if transposed else column.values
        return self._members(values.shape[1], values.__getitem__)


def with_attributes(column: Column, item: Item) -> Column:
    if not column.units:
        column = replace(column, units=item.text("units"), calendar=item.text("calendar"))
    codes, meanings = np.atleast_1d(item.attrs.get("flag_values", [])), item.text("flag_meanings").split()
    if meanings and len(codes) == len(meanings) and column.words is None:
        column = replace(column, meanings=dict(zip(codes.tolist(), meanings, strict=True)))
    return replace(column, standard_name=item.text("standard_name"))


def as_column(given: Any) -> Column:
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
        return Column(values if values.dtype == np.float32 else values.astype(np.float64, copy=False))
    if values.dtype.kind in "SU":
        distinct, codes = distinct_in_order(values.ravel())
        text = Column.of_text(map(_text, distinct.tolist()))
        return replace(text, values=text.values[codes].reshape(values.shape))
    text = Column.of_text(map(_text, values.ravel().tolist()))
    return replace(text, values=text.values.reshape(values.shape))


def _text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="surrogateescape").strip("\0")
    return "" if cell is None else str(cell)
