"""The one place that decodes a user's text file, however an editor or a spreadsheet saved it."""

import codecs
import os
import re
from pathlib import Path
from typing import TextIO

from mpienkpf.errors import InputError

PathLike = str | os.PathLike[str]

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive. Save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a spreadsheet or an office document. Save it as CSV or plain text",
    b"{\\rtf": "rich text. Save it as plain text",
    b"\x1f\x8b": "compressed. Unpack it with gunzip",
    b"PAR1\x15": "a Parquet file. Save it as CSV or NetCDF",
    b"BUFR\0": "a BUFR file. Convert it to CSV, for instance with pdbufr",
    b"GRIB\0": "a GRIB file. Convert it to NetCDF, for instance with grib_to_netcdf",
}
_UNDECODED = re.compile("[\udc80-\udcff]")


def first_bytes(path: PathLike) -> bytes:
    """The start of a file, or a message that says why it cannot be read."""
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{path} is a folder. Name a file.")
        if file.exists() and not file.is_file():
            raise InputError(f"{path} is a pipe or a device, which can be read only once. Save it as a file.")
        with file.open("rb") as stream:
            return stream.read(4096)
    except OSError as problem:
        raise InputError(f"Cannot read {path}: {problem.strerror}.") from None


def open_text(path: PathLike) -> TextIO:
    """A stream whose lines end in a line feed.

    Bytes of a legacy code page pass undecoded, since they are harmless in a comment or a station's name.
    Pass whatever text matters through ``require_decoded``.
    """
    encoding = _encoding(path, first_bytes(path))
    return open(path, encoding=encoding, errors="surrogateescape" if encoding == "utf-8-sig" else "replace")


def read_text(path: PathLike) -> str:
    """The whole of a small file, all of which must decode."""
    with open_text(path) as stream:
        text = stream.read()
    if found := _UNDECODED.search(text):
        number = text.count("\n", 0, found.start())
        require_decoded(text.split("\n")[number], f"{path}, line {number + 1}")
    return text


def require_decoded(text: str, where: str) -> None:
    if _UNDECODED.search(text):
        raise InputError(
            f"{where}: {printable(text)!r} is not UTF-8, and its code page cannot be told. Save the file as "
            "UTF-8."
        )


def escaped(text: str) -> str:
    """All of a user's text, with its control characters shown as escapes."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def printable(text: str) -> str:
    """A short form of a user's text that any terminal can show."""
    text = _UNDECODED.sub("?", text.strip())
    text = "".join(letter if letter.isprintable() else " " for letter in text[:81])
    return text if len(text) <= 80 else text[:77] + "..."


def _encoding(path: PathLike, start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for mark, kind in _NOT_TEXT.items():
        if start.startswith(mark):
            raise InputError(f"{path} is {kind}.")
    if b"\0" not in start:
        return "utf-8-sig"
    # Latin text in UTF-16 with no mark: nearly every other byte is zero.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.4 * len(start) and min(even, odd) < 0.02 * len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    raise InputError(f"{path} is not a text file: it holds zero bytes.")
