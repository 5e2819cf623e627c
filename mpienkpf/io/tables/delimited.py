"""Text tables: CSV, and its cousins with semicolons, tabs, bars or spaces.

Skipped: up to 1000 lines of titles, comments, empty rows, a repeated header and a row of totals.
Refused: no header, a row with extra cells or too few to reach a needed column, an unclosed quotation mark.
"""

import csv
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, product
from typing import Any, TextIO

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.text import PathLike, open_text, printable
from mpienkpf.io.tables import cells
from mpienkpf.io.tables.lines import Lines
from mpienkpf.io.tables.readers import Readers
from mpienkpf.io.tables.source import Column, Members, Source, encode

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_TOTALS = ("Total", "total", "TOTAL", "Grand Total")
_TITLE_LINES = 1000
# Few enough that the rows are freed before the garbage collector looks at them.
_ROWS_AT_ONCE = 512


class Delimited(Source):
    """``is_known`` tells the names that a header may hold, and so the header from the titles above it."""

    def __init__(self, path: PathLike, is_known: Callable[[str], bool], readers: Readers) -> None:
        self.path, self.label, self.readers, self._is_known = path, str(path), readers, is_known
        with open_text(path) as stream:
            start = list(islice(stream, _TITLE_LINES))
        if not any(line.strip() for line in start):
            raise InputError(f"{path} is empty. A table needs at least a header that names its columns.")
        self._header_line, self._separator = _find_header(start, is_known)
        self._header = _names(start[self._header_line], self._separator)
        self.names = [name for name in self._header if name]
        if _is_data(self._header, 0) and sum(map(is_known, self.names)) < 2:
            raise InputError(f"{path} has no header. Add a first line that names the columns.")
        self.form = f"text with {_SEPARATORS[self._separator]}, header on line {self._header_line + 1}"
        self._totals = [word for word in _TOTALS if not is_known(word)]
        self._text, self._lines = Lines(path, readers), np.zeros(0, np.int64)

    def load(self, numbers: Sequence[str], others: Sequence[str]) -> dict[str, Column]:
        places = {name: self._header.index(name) for name in [*numbers, *others]}
        pieces: dict[str, list[np.ndarray]] = {name: [np.zeros(0, np.int32)] for name in places}
        words: dict[str, dict[str, int]] = {name: {} for name in others}
        needed, reader = max(places.values()) + 1, cells.NumberReader(self._separator == ";")
        units, first = self._units([places[name] for name in numbers], needed)
        lines = [self._lines[:0]]
        for rows, starts in self._pieces(self._share(first), needed, _ROWS_AT_ONCE):
            lines.append(np.array(starts, np.int64))
            for name in others:
                pieces[name].append(encode([row[places[name]] for row in rows], words[name]))
            try:
                for name in numbers:
                    pieces[name].append(self._numbers(reader, name, rows, starts))
            except InputError:
                # Name the first bad line, wherever the pieces start.
                for (row, start), name in product(zip(rows, starts, strict=True), numbers):
                    self._numbers(reader, name, [row], [start])
                raise
        reader.finish(numbers, self.readers)
        self._lines = np.concatenate(lines)
        return {
            name: Column(np.concatenate(pieces.pop(name)), list(words[name]), units[place])
            if name in words
            else Column(np.concatenate(pieces.pop(name), dtype=np.float64), None, units[place])
            for name, place in places.items()
        }

    def simulated(self, names: Sequence[str]) -> Members:
        places = [self._header.index(name) for name in names]
        return Members(self._lines, len(names), _Members(self._text, self._separator, places))

    def where(self, row: int) -> str:
        return self._line(self._lines[row])

    def _line(self, index: int) -> str:
        return f"{self.label}, line {index + 1}"

    def _numbers(
        self, reader: cells.NumberReader, name: str, rows: list[list[str]], starts: list[int]
    ) -> np.ndarray:
        place = self._header.index(name)
        return reader.convert(name, [row[place] for row in rows], lambda row: self._line(starts[row]))

    def _units(self, numeric: list[int], needed: int) -> tuple[list[str], int]:
        """Those of a row of units below the header, if there is one; and the line on which the data start."""
        first = self._header_line + 1
        for (row,), (start,) in self._pieces(range(first, sys.maxsize), needed, 1):
            numbers = [row[place] for place in numeric]
            is_data = any(self._is_known(cell) or cell.strip()[:1].isdigit() for cell in row)
            if _are_units(numbers) or (_are_dashes(numbers) and not is_data):
                return [_unbracketed(cell) for cell in row], start + 1 + "".join(row).count("\n")
            break
        return [""] * len(self._header), first

    def _share(self, first: int) -> range:
        """Collective. The lines on which this rank's rows start. A quoted cell may run on into the next's."""
        ranks, own = self.readers.ranks, self._text.own
        start, end = max(own.start, first), None
        while ranks.size > 1:
            if end is None:
                end = self._end_of(range(start, own.stop)) if ranks.rank + 1 < ranks.size else 0
            due = [start, *self.readers.each(end)][ranks.rank]
            if not self.readers.any(due != start):
                break
            start, end = due, end if due == start else None
        return range(start, own.stop)

    def _end_of(self, lines: range) -> int:
        """The line after the last row that starts on one of these."""
        with self._text.from_line(lines.start) as stream:
            if not any('"' in line for line in islice(stream, len(lines))):
                return max(lines.start, lines.stop)
        with self._text.from_line(lines.start) as stream, suppress(csv.Error):
            reader = _reader(stream, self._separator)
            for _ in reader:
                if reader.line_num >= len(lines):
                    return lines.start + reader.line_num
        return lines.stop

    def _pieces(self, lines: range, needed: int, size: int) -> Iterator[tuple[list[list[str]], list[int]]]:
        """The rows of at least ``needed`` cells that start on these lines, and the line of each."""
        width, doubtful = len(self._header), {"", self._header[0], *self._totals}
        rows: list[list[str]] = []
        starts: list[int] = []
        problem, following, first, stop = None, lines.start, lines.start, lines.stop
        with self._text.from_line(first) as stream:
            reader = _reader(stream, self._separator)
            try:
                while following < stop and (row := next(reader, None)) is not None:
                    start, following = following, first + reader.line_num
                    if following > start + 1 and _swallows_rows(row, self._separator, width):
                        raise csv.Error
                    if len(row) != width or row[0] in doubtful or row[0][0] in "#\x1a\ufeff":
                        if self._is_no_data(row):
                            continue
                        self._check_width(row, needed, start)
                    rows.append(row)
                    starts.append(start)
                    if len(rows) == size:
                        yield rows, starts
                        rows, starts = [], []
            except csv.Error:
                line = start if reader.line_num + first == following else following
                problem = InputError(f"{self._line(line)}: a quotation mark is never closed. Mend it.")
            except InputError as raised:
                problem = raised
        if rows:
            yield rows, starts
        if problem:
            raise problem

    def _is_no_data(self, row: list[str]) -> bool:
        """An empty row, a comment, a spreadsheet's totals, or the header again where files were joined."""
        filled = [word for cell in row if (word := cell.strip().strip("\x1a\ufeff"))]
        if filled and filled[0].startswith("#"):
            # A spreadsheet's error code in the first column is data.
            return not (len(row) == len(self._header) and cells.number(filled[0]) is not None)
        return not filled or filled == self.names or row[0] in self._totals

    def _check_width(self, row: list[str], needed: int, line: int) -> None:
        width = len(self._header)
        if len(row) < needed or any(cell.strip() for cell in row[width:]):
            cure = "Mend the line, or start it with # if it is a remark."
            if len(row) > width and self._separator in ", ":
                cure = f"Put cells that hold {_SEPARATORS[self._separator]} in quotation marks."
            raise InputError(
                f"{self._line(line)}: {printable(self._separator.join(row))!r} has {len(row)} cells, but the "
                f"header has {width}. {cure}"
            )
        row += [""] * (width - len(row))


@dataclass(frozen=True, eq=False)
class _Members:
    """The members' columns, parsed only on the lines that are asked for."""

    text: Lines
    separator: str
    places: list[int]

    def __call__(self, lines: np.ndarray) -> np.ndarray:
        values, first = np.empty((len(lines), len(self.places))), int(lines[0]) if len(lines) else 0
        padding = [""] * max(self.places)
        with self.text.from_line(first) as stream:
            for index, row in enumerate(self._rows(stream, (lines - first).tolist())):
                row += padding
                values[index] = cells.numbers([row[place] for place in self.places])[0]
        return values

    def _rows(self, stream: TextIO, starts: list[int]) -> Iterator[list[str]]:
        reader, skipped = _reader(stream, self.separator), 0
        for start in starts:
            gap = start - skipped - reader.line_num
            next(islice(stream, gap, gap), None)
            skipped += gap
            yield next(reader)


def _reader(lines: Iterator[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(_reader(iter([line]), separator), [])]
    except csv.Error:
        return []


def _names(line: str, separator: str) -> list[str]:
    return _split(line.lstrip("#%\ufeff"), separator)


def _find_header(lines: list[str], is_known: Callable[[str], bool]) -> tuple[int, str]:
    """The line with the most known names, and its separator. Of equals, the last one before any data."""
    best, width, found, in_data = (-1, False), 0, (0, ","), False
    for index, line in enumerate(lines):
        if not line.strip():
            continue
        remark = line[0] in "#%"
        in_data |= width > 0 and not remark and _is_data(_split(line, found[1]), width)
        if in_data and best[0] >= 4:
            break
        known, count, separator = _best_split(line, is_known)
        score = (known, not remark)
        if score > best or (score == best and not in_data and (known >= 2 or count > width)):
            best, width, found, in_data = score, count, (index, separator), False
    return found


def _best_split(line: str, is_known: Callable[[str], bool]) -> tuple[int, int, str]:
    """The numbers of known names and of cells, with the separator that gives the most."""
    splits = []
    for separator in [mark for mark in ",;\t|" if mark in line] or [" "]:
        names = _names(line, separator)
        splits.append((sum(map(is_known, names)), len(names), separator))
    spaced = _names(line, " ")
    known = sum(map(is_known, spaced))
    # Prose has spaces too, so they must do clearly better than a separator that is there.
    return (known, len(spaced), " ") if known > max(splits)[0] + 2 else max(splits)


def _is_data(row: list[str], width: int) -> bool:
    return len(row) >= width - 1 and sum(bool(cell) and cells.number(cell) is not None for cell in row) >= 2


def _are_units(row: list[str]) -> bool:
    """Whether the cells of a table's numeric columns are words, as in a row of units below the header."""
    values = [cells.number(cell) for cell in row]
    return None in values and all(value is None or np.isnan(value) or value == 1 for value in values)


def _are_dashes(row: list[str]) -> bool:
    """As for quantities without units."""
    return set("".join(row)) - {" "} in ({"-"}, {"\u2013"}, {"\u2014"})


def _unbracketed(cell: str) -> str:
    return re.sub(r"^\(([^()]*)\)$|^\[(.*)\]$", r"\1\2", cell.strip()).strip()


def _swallows_rows(row: list[str], separator: str, width: int) -> bool:
    """Whether a cell that spans lines holds whole rows, because its opening quotation mark is a stray one."""
    return any(line.count(separator) >= width - 1 for cell in row for line in cell.split("\n")[1:])
