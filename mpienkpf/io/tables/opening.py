"""Tells a table's format from its content, and opens it."""

import os
from collections.abc import Sequence
from typing import Any

from mpienkpf.errors import InputError
from mpienkpf.io.reading.text import first_bytes
from mpienkpf.io.tables.arrays import InMemory, Stored
from mpienkpf.io.tables.dart import Dart, is_dart
from mpienkpf.io.tables.delimited import Delimited
from mpienkpf.io.tables.formats.description import asked_for, packaged
from mpienkpf.io.tables.formats.finding import sources_of
from mpienkpf.io.tables.formats.store import Store
from mpienkpf.io.tables.names import Names
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.io.tables.readers import Readers
from mpienkpf.io.tables.source import Source
from mpienkpf.options import flag

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n")


def sources_by_table(
    tables: Sequence[Any], names: Names, options: TableOptions, readers: Readers
) -> list[list[Source]]:
    """Collective. One source for a plain table, and one for each observed variable of any other data set."""
    opened = [
        _opened(table, f"table {n}" if len(tables) > 1 else "the table", names, readers)
        for n, table in enumerate(tables, 1)
    ]
    formats = asked_for(options.obs_format)
    for each in formats:
        if not any(store and each.plans(store) for _, store in opened):
            raise InputError(
                f"The format {each.name} fits none of the NetCDF or HDF5 tables: they lack what it names "
                f"under [recognise] or as value. Mend it, or drop it from {flag('obs_format')}."
            )
    if "none" not in options.obs_format and any(store for _, store in opened):
        formats += packaged().values()
    return [
        sources_of(store, formats, plain, names, options) if store else [plain] for plain, store in opened
    ]


def _opened(table: Any, label: str, names: Names, readers: Readers) -> tuple[Any, Store | None]:
    """As a plain table; and as a data set, if it has dimensions and attributes."""
    if not isinstance(table, str | os.PathLike):
        is_dataset = hasattr(table, "data_vars")
        return InMemory(table, label, readers), Store.of_dataset(table, label) if is_dataset else None
    start = first_bytes(table)
    # MATLAB and some other programs put a block of their own before the HDF5 signature.
    if start.startswith(_SIGNATURES) or start[512:].startswith(_SIGNATURES[-1]):
        return Stored(table, readers), Store.of_file(str(table))
    if is_dart(table, start):
        return Dart(table, start, readers), None
    return Delimited(table, names.is_known, readers), None
