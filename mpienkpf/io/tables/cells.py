"""Numbers written as text: gaps, decimal commas, Fortran exponents."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.io.reading.text import printable
from mpienkpf.io.tables.readers import Readers

GAPS = frozenset(
    [
        "",
        "-",
        "--",
        "\u2013",
        "\u2014",
        ".",
        "?",
        "na",
        "n/a",
        "#n/a",
        "<na>",
        "nan",
        "nat",
        "null",
        "none",
        "missing",
    ]
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_AS_NAN = dict.fromkeys(GAPS, "nan")


def _respelt(text: str) -> str:
    return text.lower().replace(",", ".").replace("d", "e").replace("\u2212", "-").replace("\u221e", "inf")


def number(cell: str) -> float | None:
    """NaN for a gap, and None for text that is not a number."""
    text = cell.strip().lower()
    # Fortran prints stars for a number that does not fit, and spreadsheets an error code such as #DIV/0!.
    if text in GAPS or not text.strip("*") or (text[0] == "#" and text[-1] in "!?"):
        return np.nan
    try:
        return float(_respelt(text))
    except ValueError:
        return None


def numbers(cells: Sequence[str]) -> tuple[np.ndarray, int | None]:
    """The cells' values, and the index of the first that is not a number, if any. Such cells are NaN."""
    try:
        return np.array(cells, np.float64), None
    except ValueError:
        pass
    try:
        respelt = _respelt("\0".join(cells)).split("\0")
        return np.array([_AS_NAN.get(cell, cell) for cell in respelt], np.float64).reshape(len(cells)), None
    except ValueError:
        values = list(map(number, cells))
    return np.array(values, np.float64), values.index(None) if None in values else None


class NumberReader:
    """Converts the columns of one table, piece by piece, and refuses commas that could mean thousands."""

    def __init__(self, commas_are_decimal: bool = False) -> None:
        self._proven = commas_are_decimal
        self._commas: dict[str, str] = {}
        self._points: dict[str, str] = {}

    def convert(self, name: str, cells: Sequence[str], where: Callable[[int], str]) -> np.ndarray:
        def quote(index: int) -> str:
            return f"{where(index)}: {printable(name)} is {printable(cells[index])!r}"

        values, bad = numbers(cells)
        if bad is not None:
            raise InputError(
                f"{quote(bad)}, which is not a number. Write a plain number, without units or thousands "
                "separators, or leave the cell empty."
            )
        joined = "".join(cells)
        if "," in joined and not (name in self._commas and self._proven):
            commas = [index for index, cell in enumerate(cells) if "," in cell]
            self._commas.setdefault(name, quote(commas[0]))
            self._proven |= not all(_GROUPED.fullmatch(cells[index].strip()) for index in commas)
        if "." in joined and not self._points.get(name):
            points = (index for index, cell in enumerate(cells) if "." in cell and np.isfinite(values[index]))
            self._points[name] = next(map(quote, points), "")
        return values

    def finish(self, names: Sequence[str], readers: Readers) -> None:
        """Collective. ``names`` are the columns, in order."""
        commas, points, proofs = zip(*readers.each((self._commas, self._points, self._proven)), strict=True)
        comma, point = (
            next((own[name] for name in names for own in found if own.get(name)), "")
            for found in (commas, points)
        )
        if comma and point:
            raise InputError(
                f"{comma}, but {point}. One of the comma and the point may mark thousands. Use "
                "one decimal mark, and no thousands separators."
            )
        if comma and not any(proofs):
            raise InputError(
                f"{comma}, where the comma may mark decimals or thousands. Use a decimal point, and no "
                "thousands separators."
            )
