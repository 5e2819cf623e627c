"""Sends what has been written to the disk while the next piece is computed."""

import os
import resource
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from threading import Event, Thread

_THREADS = 16


class Flusher:
    def __init__(self, files: Iterable[Path]) -> None:
        self._files, self._threads = [file for file in files if file.is_file()], list[Thread]()
        self._failures: dict[Path, OSError] = {}
        # Each thread reserves some 70 MB of addresses, which `ulimit -v` and in part `-d` count as used.
        limits = {resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)}
        self._count = min(len(self._files), _THREADS if limits == {resource.RLIM_INFINITY} else 1)

    def start(self) -> None:
        """The kernels keep Python's lock, so each thread must reach its first flush before this returns."""
        for first in range(self._count):
            begun = Event()
            thread = Thread(target=self._flush, args=(self._files[first :: self._count], begun), daemon=True)
            try:
                thread.start()
            except RuntimeError:  # The job may have no more threads. The last flush then does it all.
                return
            self._threads.append(thread)
            begun.wait()

    def finish(self) -> dict[Path, OSError]:
        """Waits, and returns the failures. The system tells of a lost write only once."""
        for thread in self._threads:
            thread.join()
        return self._failures

    def _flush(self, files: list[Path], begun: Event) -> None:
        for file in files:
            with suppress(OSError), file.open("rb", buffering=0) as opened:
                begun.set()
                try:
                    os.fsync(opened)
                except OSError as problem:
                    self._failures.setdefault(file, problem)
        begun.set()
