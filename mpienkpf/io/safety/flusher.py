"""Sends what has been written to the disk while the next piece is computed."""

import ctypes
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Self

_START_WRITING = getattr(ctypes.CDLL(None), "sync_file_range", None)  # Linux has it.
_WRITE = 2


class Flusher:
    """It waits for nothing. So it takes no error away from the flush that must end the writing."""

    def __init__(self, files: Iterable[Path]) -> None:
        self._files = [file for file in files if _START_WRITING and file.is_file()]
        self._wanted, self._ends = threading.Event(), False
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *problem: object) -> None:
        self._ends = True
        self._wanted.set()
        self._thread.join()

    def nudge(self) -> None:
        self._wanted.set()

    def _serve(self) -> None:
        while self._wanted.wait() and not self._ends:
            self._wanted.clear()
            for file in self._files:
                with suppress(OSError), file.open("rb") as opened:
                    assert _START_WRITING
                    _START_WRITING(opened.fileno(), ctypes.c_int64(0), ctypes.c_int64(0), _WRITE)
            if self._ends:  # Its signal may have been cleared.
                return
