"""A file's messages, whose values can be read and replaced."""

import shutil
import tempfile
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import cfgrib
import eccodes
import numpy as np

from mpienkpf.io.reading.grib.catalogue import Catalogue
from mpienkpf.io.reading.grib.cubes import Address, start_of
from mpienkpf.io.reading.grib.packing import repacked, values_of


class Messages:
    """New values wait in a scratch file until ``save``, so that each message is rounded only once."""

    def __init__(self, path: Path, catalogue: Catalogue, stack: ExitStack) -> None:
        self._path, self._stack = path, stack
        self._addresses, self._lengths = catalogue.addresses, catalogue.lengths
        self._stream = cfgrib.FileStream(str(path), errors="raise")
        self._waiting: dict[Address, int] = {}

    @cached_property
    def _scratch(self) -> IO[bytes]:
        return self._stack.enter_context(tempfile.TemporaryFile(dir=self._path.parent))

    def values(self, address: Address) -> np.ndarray:
        """In the message's own order, with NaN where they are missing."""
        if address in self._waiting:
            self._scratch.seek(self._waiting[address])
            return np.load(self._scratch)
        try:
            return values_of(self._stream[address])
        except (eccodes.GribInternalError, EOFError) as problem:
            raise OSError(f"the message at byte {start_of(address)}: {problem}") from None

    def replace(self, address: Address, values: np.ndarray) -> None:
        self._scratch.seek(self._waiting.setdefault(address, self._scratch.seek(0, 2)))
        np.save(self._scratch, values)

    def save(self) -> None:
        """Messages may change their length, so all is moved that follows the first new one."""
        fields: dict[int, list[Address]] = {start: [] for start in sorted(map(start_of, self._waiting))}
        if not fields:
            return
        for address in sorted(self._addresses, key=lambda found: np.atleast_1d(found).tolist()):
            fields.get(start_of(address), []).append(address)
        with self._path.open("r+b") as file, tempfile.TemporaryFile(dir=self._path.parent) as tail:
            file.seek(min(fields))
            for start, addresses in fields.items():
                while (gap := start - file.tell()) > 0:
                    tail.write(file.read(min(gap, 2**24)))
                tail.writelines(map(self._encoded, addresses))
                file.seek(start + self._lengths[start])
            shutil.copyfileobj(file, tail)
            tail.seek(0)
            file.seek(min(fields))
            shutil.copyfileobj(tail, file)
            file.truncate()

    def _encoded(self, address: Address) -> bytes:
        """Each field of a message that holds several comes out as a message of its own."""
        message = self._field(address)
        if address not in self._waiting:
            return eccodes.codes_get_message(message.codes_id)
        try:
            return repacked(message, self.values(address))
        except eccodes.GribInternalError as problem:
            raise RuntimeError(
                f"ecCodes cannot pack {message['shortName']} as {message['packingType']} ({problem}). Repack "
                "the forecast with `grib_set -r -s packingType=grid_simple`"
            ) from None

    def _field(self, address: Address) -> Any:
        """Asked for plainly, the first of several fields would bring the bytes of the others along."""
        if isinstance(address, tuple) or (address, 1) not in self._addresses:
            return self._stream[address]
        with self._path.open("rb") as file, cfgrib.messages.multi_enabled(file):
            return cfgrib.Message.from_file(file, address)
