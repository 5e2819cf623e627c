"""Where a file's messages lie. ecCodes passes over some kinds of damage, which would lose fields unseen."""

import os
from pathlib import Path

import eccodes

_END = b"7777"
_LOOKED_AT = 4096  # Bytes at the end of a gap, which is enough for any padding.


def lengths_of(path: Path, indexed: set[int]) -> dict[int, int]:
    """Each message's length by its start. ``indexed`` are the starts of those that could be understood."""
    lengths = dict(eccodes.codes_extract_offsets_sizes(str(path), eccodes.CODES_PRODUCT_GRIB))
    if lost := lengths.keys() - indexed:
        raise ValueError(f"the message at byte {min(lost)}")
    ends = [0, *(start + length for start, length in lengths.items())]
    with path.open("rb") as file:
        for end, start in zip(ends, [*lengths, file.seek(0, os.SEEK_END)], strict=True):
            gap = file.read(start - file.seek(max(end, start - _LOOKED_AT)))
            if gap.rstrip(b"\0").endswith(_END):
                raise ValueError(f"a message without a beginning after byte {end}")
    if gap and b"GRIB".startswith(gap):
        raise eccodes.PrematureEndOfFileError("within the first word of a message")
    return lengths
