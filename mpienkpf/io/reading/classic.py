"""The length that a NetCDF-3 file should have. The NetCDF library reads zeros from a truncated one."""

import math
from typing import BinaryIO

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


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

    def skip_values(self, each: int = 1) -> None:
        self.file.seek(_padded(self.count() * each), 1)

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip_values()
            self.skip_values(_TYPE_BYTES[self.integer(4)])


def declared_length(file: BinaryIO) -> int:
    """Where the last value ends. Raises EOFError or LookupError if the header itself is cut or damaged."""
    header = _Header(file)
    records = header.count()
    still_streaming = records == 256**header.count_bytes - 1
    sizes = []
    for _ in header.entries():
        header.skip_values()
        sizes.append(header.count())
    header.skip_attributes()
    ends, per_record = [0], []
    for _ in header.entries():
        header.skip_values()
        shape = [sizes[header.count()] for _ in range(header.count())]
        header.skip_attributes()
        length = _TYPE_BYTES[header.integer(4)] * math.prod(size for size in shape if size)
        header.count()
        end = header.integer(header.offset_bytes) + length
        if 0 in shape:
            per_record.append((end, length))
        else:
            ends.append(end)
    if per_record and records and not still_streaming:
        stride = per_record[0][1] if len(per_record) == 1 else sum(_padded(n) for _, n in per_record)
        ends += [end + (records - 1) * stride for end, _ in per_record]
    return max(ends)


def _padded(length: int) -> int:
    return -(-length // 4) * 4
