"""DART's obs_seq files, as text or as Fortran records in either byte order.

Radians become degrees, variances standard deviations, and -888888 missing. A type's own metadata is skipped.
"""

import mmap
import re
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.text import PathLike, open_text, printable
from mpienkpf.io.tables import cells
from mpienkpf.io.tables.lines import Lines
from mpienkpf.io.tables.readers import Readers
from mpienkpf.io.tables.source import REJECTED, Column, Members, Source

PRIOR_MEMBER = "prior ensemble member"
_OUTCOME = "DART quality control"
# The outcomes that condemn an observation itself, not the model it met: a bad incoming flag, an outlier.
_BAD_OUTCOMES = (6, 7)

_MISSING = -888888.0
_EPOCH = "seconds since 1601-01-01"
# DART's codes for what a location's vertical coordinate is, and the columns that we offer for each.
_VERTICAL = {"level": (1, ""), "pressure": (2, "Pa"), "height": (3, "m"), "depth": (3, "m")}
_NO_VERTICAL = (-2, -1)
_RECORD_START = re.compile(r"OBS +\d+ *\n")
_RECORDS_AT_ONCE = 512


def is_dart(path: PathLike, start: bytes) -> bool:
    if _byte_order(start):
        return True
    with open_text(path) as stream:
        return stream.read(200).split()[:1] == ["obs_sequence"]


def _byte_order(start: bytes) -> str:
    return {b"\x0c\0\0\0obs_sequence": "<", b"\0\0\0\x0cobs_sequence": ">"}.get(start[:16], "")


@dataclass(frozen=True)
class _Header:
    types: dict[int, str]
    copies: list[str]
    flags: list[str]
    count: int
    location_size: int  # 4 numbers on a sphere, 1 on a ring


class Dart(Source):
    """Offers the copies and the quality flags by their labels, and the rest by our own names."""

    has_roles = counts_levels = True
    max_qc = 3.0

    def __init__(self, path: PathLike, start: bytes, readers: Readers) -> None:
        self.label, self.readers = str(path), readers
        order = _byte_order(start)
        self.form = f"DART obs_seq, {'binary' if order else 'text'}"
        try:
            self._file = _Binary(path, order) if order else _Text(path)
        except (ValueError, IndexError, struct.error) as problem:
            raise _unreadable(path, problem, "its header") from None
        header = self._file.header
        self._labels = [" ".join(label.split()) for label in header.copies + header.flags]
        self._places = {label: place for place, label in enumerate(self._labels)}
        copies, flags = self._labels[: len(header.copies)], self._labels[len(header.copies) :]
        observed = [label for label in copies if "observation" in label.lower()]
        if observed or len(copies) == 1:
            self._places["value"] = self._places[(observed or copies)[0]]
        if flags and flags[0] != _OUTCOME:
            self._places["qc"] = len(copies)
        place = ["latitude", "longitude", *_VERTICAL] if header.location_size == 4 else ["location"]
        self.names = ["variable", "error_variance", "time", *place, *self._places]
        self.names += [REJECTED] * (_OUTCOME in self._places)

    def load(self, numbers: Sequence[str], others: Sequence[str]) -> dict[str, Column]:
        header, names = self._file.header, [*numbers, *others]
        copies = [name for name in [*names, *[_OUTCOME] * (REJECTED in names)] if name in self._places]
        table = self._file.table([self._places[name] for name in copies], self.readers)
        if (count := self.readers.total(len(table))) != header.count:
            raise InputError(
                f"{self.label} announces {header.count} observations, but holds {count}. It may be "
                "truncated: copy or write it again."
            )
        table[table == _MISSING] = np.nan
        kind, seconds, days, variance, *location = table[:, len(copies) :].T
        kinds, codes = np.unique(np.maximum(kind, -1), return_inverse=True)
        words = ["identity" if code < 0 else header.types.get(code, f"type {code:g}") for code in kinds]
        columns = {name: Column(table[:, place].copy()) for place, name in enumerate(copies)}
        columns |= {
            "variable": Column(codes, words),
            "error_variance": Column(variance),
            "time": Column(days * 86400 + seconds, None, _EPOCH, "proleptic_gregorian"),
            "location": Column(location[0]),
        }
        if REJECTED in names:
            columns[REJECTED] = Column(np.isin(columns[_OUTCOME].values, _BAD_OUTCOMES))
        if header.location_size == 4:
            longitude, latitude, vertical, code = location
            # Rounding undoes the trip through radians.
            columns["latitude"] = Column(np.degrees(latitude).round(10))
            columns["longitude"] = Column(np.degrees(longitude).round(10))
            # A row that gives another kind of vertical coordinate must not pass for one that needs none.
            otherwise = np.where(np.isin(code, _NO_VERTICAL), np.nan, np.inf)
            for name, (wanted, units) in _VERTICAL.items():
                columns[name] = Column(np.where(code == wanted, vertical, otherwise), None, units)
        return {name: columns[name] for name in names}

    def simulated(self, names: Sequence[str]) -> Members:
        places = [self._places[name] for name in names]

        def read(keys: np.ndarray) -> np.ndarray:
            values = self._file.copies(keys, places)
            return np.where(values == _MISSING, np.nan, values)

        return Members(self._file.keys, len(names), read)

    def where(self, row: int) -> str:
        return f"{self.label}, observation {self._file.first + row + 1}"

    def account(self, used: Mapping[str, str]) -> tuple[list[str], list[str]]:
        return [], []


class _Text:
    """A record is: copies, flags, links, location, type, any metadata of that type, time, variance.

    After ``table``, a rank has the records from number ``first`` on, and ``keys`` are their numbers.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = path
        with open_text(path) as stream:
            lines = (line.strip() for line in stream if line.strip())
            _, _, type_count = islice(lines, 3)
            types = {int(code): name for code, name in map(str.split, islice(lines, int(type_count)))}
            copies, flags, count, _ = map(int, re.findall(r"\d+", " ".join(islice(lines, 2))))
            labels = [stream.readline().strip() for _ in range(copies + flags)]
            kind = next((line for line in lines if line.startswith("loc")), "" if count else "loc3d")
        if len(kind) < len("loc3d"):
            raise ValueError
        if kind.lower() not in ("loc3d", "loc1d"):
            raise _unsupported(path, f"locations of the kind {printable(kind)}")
        self.header = _Header(
            types, labels[:copies], labels[copies:], count, 4 if kind.lower() == "loc3d" else 1
        )

    def table(self, places: list[int], readers: Readers) -> np.ndarray:
        """Collective. Per observation: these copies, then type, seconds, days, variance and location."""
        self._text, own = Lines(self.path, readers), None
        if readers.ranks.rank + 1 < readers.ranks.size:
            with self._text.from_line(self._text.own.start) as stream:
                lines = islice(stream, len(self._text.own))
                own = sum(1 for line in lines if "OBS" in line and _RECORD_START.search(line))
        self._firsts = np.cumsum([0, *readers.each(own)[:-1]])
        self.first = int(self._firsts[readers.ranks.rank])
        links = len(self.header.copies) + len(self.header.flags)
        start, size = links + 5, self.header.location_size
        wanted = [*places, start + size + 1, -3, -2, -1, *range(start, start + size)]
        pieces, count = [np.zeros((0, len(wanted)))], self.first
        records = islice(self._records(self._text.own.start), own)
        while piece := list(islice(records, _RECORDS_AT_ONCE)):
            words, whole = [], 0
            for parts in map(str.split, piece):
                if not (
                    len(parts) >= start + size + 5
                    and (parts[links + 3], parts[start + size]) == ("obdef", "kind")
                    and parts[-3].isdigit()
                    and parts[-2].isdigit()
                ):
                    break
                words += [parts[place] for place in wanted]
                whole += 1
            values, bad = cells.numbers(words)
            if bad is not None or whole < len(piece):
                good = whole if bad is None else bad // len(wanted)
                raise _unreadable(self.path, None, f"observation {count + good + 1}")
            count += whole
            pieces.append(values.reshape(-1, len(wanted)))
        self.keys = np.arange(self.first, count)
        return np.concatenate(pieces)

    def copies(self, rows: np.ndarray, places: list[int]) -> np.ndarray:
        rank = int(np.searchsorted(self._firsts, rows[0], "right")) - 1 if len(rows) else 0
        values, records = np.empty((len(rows), len(places))), self._records(self._text.firsts[rank])
        for index, gap in enumerate((np.diff(rows, prepend=self._firsts[rank] - 1) - 1).tolist()):
            parts = next(islice(records, gap, None)).split()
            values[index] = cells.numbers([parts[place] for place in places])[0]
        return values

    def _records(self, line: int) -> Iterator[str]:
        with self._text.from_line(line) as stream:
            rest, skip = "", 1  # the header comes first, or the end of another record
            while text := stream.read(1 << 20):
                *records, rest = _RECORD_START.split(rest + text)
                yield from records[skip:]
                skip = 0 if records else skip
            if not skip:
                yield rest


class _Binary:
    """Each line of the text form is a record between two copies of its length; keywords are left out.

    The ``keys`` are the bytes at which a rank's observations start.
    """

    def __init__(self, path: PathLike, order: str) -> None:
        self.path, self.order = path, order
        with open(path, "rb") as stream:

            def record() -> bytes:
                (length,) = struct.unpack(order + "I", stream.read(4))
                data = stream.read(min(length, 1 << 16) + 4)
                if data[-4:] != struct.pack(order + "I", length):
                    raise ValueError
                return data[:-4]

            def label(data: bytes) -> str:
                return data.decode(errors="replace").strip()

            record(), record()
            entries = [record() for _ in range(struct.unpack(order + "i", record())[0])]
            types = {struct.unpack_from(order + "i", entry)[0]: label(entry[4:]) for entry in entries}
            copies, flags, count, _ = struct.unpack(order + "4i", record())
            labels = [label(record()) for _ in range(copies + flags)]
            record()
            self._first = stream.tell()
            sizes = [len(record()) for _ in range(copies + flags + 2)] if count else [12, 28]
        if set(sizes[:-2]) - {8} or sizes[-1] not in (8, 28):
            raise _unsupported(path, "single precision, or locations that are not loc3d or loc1d")
        self.header = _Header(types, labels[:copies], labels[copies:], count, 4 if sizes[-1] == 28 else 1)

    def table(self, places: list[int], readers: Readers) -> np.ndarray:
        """As for the text form. Metadata varies in length, so find each run of links, location and type."""
        header = self.header
        location_bytes = 28 if header.location_size == 4 else 8
        marks = {size: re.escape(struct.pack(self.order + "i", size)) for size in (12, location_bytes, 4)}
        run = re.compile(
            b"".join(b"%b.{%d}%b" % (mark, size, mark) for size, mark in marks.items()), re.DOTALL
        )
        with open(self.path, "rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
            share = readers.part(len(data))
            found = (match.start() for match in run.finditer(data, max(self._first, share.start)))
            links = np.fromiter(takewhile(share.stop.__gt__, found), np.int64)
            size = len(data)
            del found  # It holds on to the map.
        self.keys = links - 16 * (len(header.copies) + len(header.flags))
        later = readers.each(self.keys[:1])[readers.ranks.rank + 1 :]
        ends = np.concatenate([self.keys, *later, [size]])[1 : len(links) + 1]
        self.first = readers.before(len(links))
        torn = (self._at(ends[:, None] - [32, 20, 16, 4], "i4") != 8).any(axis=1)
        torn |= ends < links + location_bytes + 72
        if torn.any():
            raise _unreadable(self.path, None, f"observation {self.first + np.argmax(torn) + 1}")
        location = links + 24
        columns = [
            self.copies(self.keys, places),
            self._at(location + location_bytes + 8, "i4"),
            self._at(ends[:, None] - [28, 24], "i4"),
            self._at(ends - 12, "f8"),
            self._at(location[:, None] + np.arange(0, location_bytes - 7, 8), "f8"),
        ]
        return np.column_stack(columns + [self._at(location + 24, "i4")] * (header.location_size == 4))

    def copies(self, starts: np.ndarray, places: list[int]) -> np.ndarray:
        return self._at(starts[:, None] + 4 + 16 * np.array(places, np.int64), "f8")

    def _at(self, offsets: np.ndarray, code: str) -> np.ndarray:
        """The numbers that start at these bytes."""
        data, dtype = np.memmap(self.path, np.uint8, "r"), np.dtype(self.order + code)
        numbers = np.ndarray((len(data) - dtype.itemsize + 1,), dtype, data, strides=(1,))
        return numbers[offsets].astype(np.float64)


def _unreadable(path: PathLike, problem: Exception | None, part: str) -> InputError:
    if isinstance(problem, InputError):
        return problem
    return InputError(f"{path} is a DART file, but {part} is cut short or damaged. Copy or write it again.")


def _unsupported(path: PathLike, what: str) -> InputError:
    return InputError(f"{path} is a DART file with {what}, which cannot be read. Convert it to CSV.")
