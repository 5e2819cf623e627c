"""A text file's lines, shared out among the ranks."""

import io
import mmap
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import TextIO

from mpienkpf.io.reading.text import PathLike, open_text
from mpienkpf.io.tables.readers import Readers

_BREAK = re.compile(rb"\r\n?|\n")
_BYTES_AT_ONCE = 1 << 20


class Lines:
    """Making one is collective. Rank r has the lines from ``firsts[r]`` on, and ``own`` are this rank's.

    A rank reads only its share of the bytes, unless the file is in UTF-16 or UTF-32.
    """

    def __init__(self, path: PathLike, readers: Readers) -> None:
        self.path, self.firsts, self._offsets = path, [0], {0: 0}
        with open_text(path) as stream:
            if readers.ranks.size > 1 and stream.encoding == "utf-8-sig":
                offsets, counts = zip(*readers.each(_own_bytes(path, readers)), strict=True)
                self.firsts = [sum(counts[:rank]) for rank in range(len(counts))]
                # Of shares that start on one line, all but the first are empty or at the file's end.
                self._offsets = dict(zip(self.firsts[::-1], offsets[::-1], strict=True))
            elif readers.ranks.size > 1:
                self.firsts = readers.each(readers.part(sum(1 for _ in stream)).start)
        self.own = range(*[*self.firsts, sys.maxsize][readers.ranks.rank :][:2])

    @contextmanager
    def from_line(self, line: int) -> Iterator[TextIO]:
        known = max(first for first in self._offsets if first <= line)
        with open_text(self.path) if not known else self._at(self._offsets[known]) as stream:
            next(islice(stream, line - known, line - known), None)
            yield stream

    def _at(self, offset: int) -> TextIO:
        raw = open(self.path, "rb")  # noqa: SIM115
        raw.seek(offset)
        return io.TextIOWrapper(raw, "utf-8", "surrogateescape")


def _own_bytes(path: PathLike, readers: Readers) -> tuple[int, int]:
    """Where this rank's first line starts, and how many lines it has."""
    with open(path, "rb") as stream:
        with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
            share = readers.part(len(data))
            start, stop = (_next_line(data, at) for at in (share.start, share.stop))
        stream.seek(start)
        count, last = 0, b"\n"
        while chunk := stream.read(min(_BYTES_AT_ONCE, stop - stream.tell())):
            count += chunk.count(b"\n") + chunk.count(b"\r") - (last + chunk).count(b"\r\n")
            last = chunk[-1:]
    return start, count + (last not in b"\r\n")


def _next_line(data: mmap.mmap, at: int) -> int:
    found = _BREAK.search(data, at - 1) if at else None
    return found.end() if found else len(data) if at else 0
