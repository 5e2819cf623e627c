"""HDF5 locks every file that it opens, and gives up where it cannot. We only ask whether a writer has it.

NetCDF has no switch for this but a variable of the environment, which HDF5 reads when it is loaded.
"""

import fcntl
import os
from typing import IO

from mpienkpf.io.safety.sharing import attempt

VARIABLE = "HDF5_USE_FILE_LOCKING"
_taken_over = False


def take_over() -> None:
    """Call it before h5py and netCDF4 are imported. A setting of the user's own stands."""
    global _taken_over
    if not os.environ.get(VARIABLE):
        os.environ[VARIABLE], _taken_over = "FALSE", True


def has_writer(file: IO[bytes]) -> bool:
    """Whether a program has this HDF5 file open for writing. It may lock the file until that is closed."""
    return _taken_over and attempt(fcntl.flock, file, fcntl.LOCK_SH) == "taken"
