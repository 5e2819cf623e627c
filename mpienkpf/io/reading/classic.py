"""Where the values of a NetCDF-3 file lie. The NetCDF library reads zeros from a truncated one."""

import math
from typing import BinaryIO, NamedTuple

import numpy as np

_CODES = ("i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8")
_TYPES = {number: np.dtype(f">{code}") for number, code in enumerate(_CODES, 1)}
_LONGEST_NAME = 2**16


class Unbroken(NamedTuple):
    """An array that lies in one run of a file's bytes, in C order."""

    start: int
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def bytes(self) -> range:
        return range(self.start, self.start + self.dtype.itemsize * math.prod(self.shape))


class _Header:
    """A cursor in the header. Offsets have 64 bits from version 2 on, and counts too in version 5."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        version = self.integer(4) & 0xFF
        self.count_bytes, self.offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def integer(self, size: int) -> int:
        data = self.file.read(size)
        if len(data) < size:
            raise EOFError
        return int.from_bytes(data, "big")

    def count(self) -> int:
        return self.integer(self.count_bytes)

    def entries(self) -> range:
        self.integer(4)
        return range(self.count())

    def name(self) -> str:
        length = self.count()
        if length > _LONGEST_NAME:
            raise LookupError
        return self.file.read(_padded(length))[:length].decode(errors="replace")

    def skip_values(self, each: int = 1) -> None:
        self.file.seek(_padded(self.count() * each), 1)

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip_values()
            self.skip_values(_TYPES[self.integer(4)].itemsize)


def declared_length(file: BinaryIO) -> int:
    """Where the last value ends. Raises EOFError or LookupError if the header itself is cut or damaged."""
    fixed, per_record, records = _places(file)
    lengths = [run.bytes.stop - run.start for run in per_record.values()]
    stride = lengths[0] if len(lengths) == 1 else sum(map(_padded, lengths))
    last = [run.bytes.stop + (records - 1) * stride for run in per_record.values() if records]
    return max([0, *(run.bytes.stop for run in fixed.values()), *last])


def unbroken_variables(file: BinaryIO) -> dict[str, Unbroken]:
    """The arrays of numbers that lie in one run."""
    fixed, per_record, records = _places(file)
    found = fixed | per_record if records == 1 else fixed
    return {name: run for name, run in found.items() if run.shape and run.dtype.kind != "S"}


def _places(file: BinaryIO) -> tuple[dict[str, Unbroken], dict[str, Unbroken], int]:
    """The fixed variables, and the others' first record; and the number of records."""
    header = _Header(file)
    records = header.count()
    still_streaming = records == 256**header.count_bytes - 1
    sizes = []
    for _ in header.entries():
        header.skip_values()
        sizes.append(header.count())
    header.skip_attributes()
    fixed, per_record = dict[str, Unbroken](), dict[str, Unbroken]()
    for _ in header.entries():
        name = header.name()
        shape = [sizes[header.count()] for _ in range(header.count())]
        header.skip_attributes()
        dtype = _TYPES[header.integer(4)]
        header.count()
        start = header.integer(header.offset_bytes)
        (per_record if 0 in shape else fixed)[name] = Unbroken(
            start, tuple(size or 1 for size in shape), dtype
        )
    return fixed, per_record, 0 if still_streaming else records


def _padded(length: int) -> int:
    return -(-length // 4) * 4
