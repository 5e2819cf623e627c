"""What kind of data a path holds, told from a few bytes or names and without opening it as such."""

import os
from pathlib import Path

CLASSIC_STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
# One of these is at the top of every Zarr store: the first in format 3, the others in format 2.
STORE_MARKERS = ("zarr.json", ".zgroup", ".zarray")
# Room for the heading of a WMO bulletin, which may come before a GRIB message.
START_BYTES = 256
# NetCDF-4 stores a variable that is named like a dimension, but is not its coordinate, with this prefix.
NOT_A_COORDINATE = "_nc4_non_coord_"
# The kind of an output without the state, and its name among the copies of --write-back.
DIAGNOSTICS, DIAGNOSTICS_FILE = "diagnostics", "diagnostics.h5"


def is_store(path: str | os.PathLike[str]) -> bool:
    """Whether it is a folder that is a Zarr store."""
    return any(os.path.isfile(Path(path, marker)) for marker in STORE_MARKERS)


def is_grib(start: bytes) -> bool:
    """Whether a file's first bytes have the word GRIB and then an edition, as no text has."""
    at = start.find(b"GRIB")
    return at >= 0 and start[at + 7 : at + 8] in (b"\x01", b"\x02")


def recognisable(path: str | os.PathLike[str]) -> bool:
    import h5py  # The command line loads this module before it has set up threads.

    """Whether it is a NetCDF, HDF5 or GRIB file, whole or not.

    A file that may not be read counts as one, so that it is refused when opened and not passed over.
    """
    if not os.path.isfile(path):
        return False
    try:
        with open(path, "rb") as file:
            start = file.read(START_BYTES)
        return start.startswith(CLASSIC_STARTS) or is_grib(start) or h5py.is_hdf5(path)
    except OSError:
        return True
