"""Sends what has been written to the disk while the next piece is computed."""

import os
from collections.abc import Iterable
from pathlib import Path
from threading import Event, Thread
from typing import Self

_THREADS = 16


class Flusher:
    """The system tells of a lost write only once, so its owner must look at ``failures`` after the exit."""

    def __init__(self, files: Iterable[Path]) -> None:
        self._files, self._threads = [file for file in files if file.is_file()], list[Thread]()
        self.failures: dict[Path, OSError] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *problem: object) -> None:
        for thread in self._threads:
            thread.join()

    def start(self) -> None:
        """The kernels keep Python's lock, so each thread must reach its first flush before this returns."""
        for first in range(min(_THREADS, len(self._files))):
            begun = Event()
            thread = Thread(target=self._flush, args=(self._files[first::_THREADS], begun), daemon=True)
            try:
                thread.start()
            except RuntimeError:  # The job may have no more threads. The last flush then does it all.
                return
            self._threads.append(thread)
            begun.wait()

    def _flush(self, files: list[Path], begun: Event) -> None:
        for file in files:
            try:
                with file.open("rb", buffering=0) as opened:
                    begun.set()
                    os.fsync(opened)
            except OSError as problem:
                self.failures.setdefault(file, problem)
            finally:
                begun.set()
