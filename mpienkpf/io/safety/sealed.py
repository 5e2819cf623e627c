"""Files that never change once written, and carry the checksum of their bytes in their name.

One rename then both publishes a file and vouches for it, and damage is found before HDF5 parses anything.
"""

import errno
import os
import re
import zlib
from pathlib import Path

from mpienkpf.errors import RunError
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs

_BLOCK = 2**22
_SEALED = re.compile(r".+\.([0-9a-f]{8})\.h5")


def seal(ranks: Ranks, path: Path) -> Path:
    """Collective. Rename a complete NAME.h5 to NAME.CHECKSUM.h5, durably."""
    checksum = _checksum(ranks, path)
    if checksum is None:
        raise RunError(f"Cannot read back {path}. All ranks must see the same file system.")
    sealed = path.with_suffix(f".{checksum}.h5")
    with ranks.together():
        if ranks.rank == 0:
            try:
                _flush(path)
                path.replace(sealed)
                _flush(path.parent)
            except OSError as problem:
                raise RunError(f"Cannot write {sealed}: {problem.strerror}.") from None
    return sealed


def intact(ranks: Ranks, sealed: Path) -> bool:
    """Collective."""
    return _checksum(ranks, sealed) == sealed.suffixes[-2][1:]


def sealed_in(folder: Path, prefix: str) -> list[Path]:
    """The sealed files whose names start so, in the order of their names."""
    names = sorted(os.listdir(folder)) if folder.is_dir() else []
    return [folder / name for name in names if name.startswith(prefix) and _SEALED.fullmatch(name)]


def _checksum(ranks: Ranks, path: Path) -> str | None:
    """The CRC-32 of the CRC-32s of the file's blocks, which the ranks share out. None if unreadable."""
    share: bytes | None = b""
    try:
        with path.open("rb") as file:
            blocks = -(-os.fstat(file.fileno()).st_size // _BLOCK)
            mine = Slabs.even(ranks, blocks).owned
            file.seek(mine.start * _BLOCK)
            share = b"".join(zlib.crc32(file.read(_BLOCK)).to_bytes(4, "big") for _ in mine)
    except OSError:
        share = None
    shares = ranks.allgather(share)
    return None if None in shares else f"{zlib.crc32(b''.join(filter(None, shares))):08x}"


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as problem:
        if problem.errno != errno.EINVAL:  # some file systems cannot flush a folder
            raise
    finally:
        os.close(descriptor)
