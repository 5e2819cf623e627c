"""The folder OUTPUT.checkpoints, in which the results of a run or a sweep gather until it ends.

It holds the two newest states, and for a run every finished stretch of cycles. No file is ever changed: each
appears whole, under a name with its checksum, and a stretch before the state that follows it. So a kill at
any moment leaves a state with all its stretches.
"""

import os
import re
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mpienkpf.errors import InputError
from mpienkpf.experiments.records import Stored
from mpienkpf.io.safety import atomic
from mpienkpf.io.safety.sealed import intact, seal, sealed_in
from mpienkpf.io.safety.sharing import require_shared
from mpienkpf.io.writing.writer import check_output
from mpienkpf.parallel.ranks import Ranks

Warn = Callable[[str], None]
Write = Callable[[Path], None]
_KEPT_STATES = 2


@dataclass(frozen=True)
class Work:
    """The words that start the names of its states and its stretches, and what a message calls a state."""

    name: str
    state: str
    stretch: str | None
    title: str


RUN = Work("run", "state", "cycles", "of cycle {}")
SWEEP = Work("sweep", "runs", None, "number {}")


def require_shared_folders(ranks: Ranks, output: Path) -> None:
    """Collective. The output and its checkpoints may be links to different places."""
    folder = _folder_of(output)
    require_shared(ranks, [output, folder / "state" if folder.is_dir() else folder])


class Checkpoints:
    """Every method is collective, and needs the output's lock. ``stretches`` lead up to the newest state."""

    def __init__(self, ranks: Ranks, output: Path, work: Work) -> None:
        self._ranks, self._output, self._work, self.folder = ranks, output, work, _folder_of(output)
        self._ours = re.compile(rf"\.?({work.state}|{work.stretch or work.state})-\d.*\.(h5|partial)")
        self.stretches: list[Stored] = []
        self._states: list[Path] = []

    def origin(self, *, resume: bool, overwrite: bool, warn: Warn) -> Path | None:
        """What to go on from: the newest checkpoint, or else a finished output. It changes no file."""
        if resume and overwrite:
            raise InputError(
                f"--resume continues a {self._work.name} and --overwrite starts it again. Drop one."
            )
        if resume:
            exists = self._ranks.broadcast(self._output.is_file())
            return self._newest(warn, exists) or (self._output if exists else None)
        if not overwrite and self._listed(self._work.state):
            raise InputError(
                f"{self.folder} holds an unfinished {self._work.name}. Give --resume to continue it, or "
                "--overwrite to start again."
            )
        return None

    def check_output(self, overwrite: bool, inputs: list[str]) -> None:
        if self._ranks.rank == 0:
            atomic.remove_leftovers(self._output)
        check_output(self._ranks, self._output, overwrite=overwrite, inputs=inputs)

    def _newest(self, warn: Warn, has_output: bool) -> Path | None:
        """The newest state that is sound and has all its stretches."""
        work = self._work
        states, stored = self._listed(work.state), self._listed(work.stretch) if work.stretch else []
        reached, gap = self._follow(stored) if work.stretch else (self.last_number(), "")
        # To start again is a fair cure only if the first checkpoint is the only one.
        spare = has_output or (len(stored) <= 1 and len(states) <= 1)
        while states and not (_numbers(states[-1])[0] <= reached and intact(self._ranks, states[-1])):
            state = states.pop()
            (number,) = _numbers(state)
            fault = gap if number > reached else f"{state} does not match its checksum"
            if not states and not spare:
                raise InputError(
                    f"No checkpoint is usable: {fault}. Restore it from a backup, or start again with "
                    "--overwrite in place of --resume."
                )
            instead = "Trying the one before it." if states else "Going without it."
            warn(f"The checkpoint {work.title.format(number)} is damaged: {fault}. {instead}")
        number = _numbers(states[-1])[0] if states else 0
        self.stretches = [stretch for stretch in self.stretches if stretch.cycles[-1] <= number]
        self._states = states[-_KEPT_STATES:]
        return states[-1] if states else None

    def _follow(self, stored: list[Path]) -> tuple[int, str]:
        """Take up the sound stretches from cycle 1 on. Returns the last cycle, and why there is no next."""
        reached = 0
        for path in stored:
            first, last = _numbers(path)
            if first == reached + 1:
                if not intact(self._ranks, path):
                    return reached, f"{path} does not match its checksum"
                self.stretches.append(Stored(path, range(first, last + 1)))
                reached = last
        return reached, f"{self.folder} lacks the file of the cycles from {reached + 1}"

    def last_number(self) -> int:
        """The highest that any state in the folder has, sound or not."""
        return max((_numbers(path)[0] for path in self._listed(self._work.state)), default=0)

    def tidy(self) -> None:
        """Remove all that does not belong to the checkpoints in use."""
        with self._ranks.together(), atomic.writing(self.folder):
            if self._ranks.rank == 0 and self.folder.is_dir():
                kept = {*self._states, *(stretch.path for stretch in self.stretches)}
                # The states first, so that none is ever left without its stretches.
                found = sorted(self.folder.iterdir(), reverse=True)
                _remove(path for path in found if path not in kept and self._ours.fullmatch(path.name))
                with suppress(OSError):
                    self.folder.rmdir()

    def clear(self) -> None:
        self.stretches, self._states = [], []
        self.tidy()

    def save_stretch(self, cycles: range, write: Write) -> None:
        if self.stretches and self.stretches[0].path == self._output:
            self.stretches[0] = self._stretch(self.stretches[0].cycles, self._link_output)
        self.stretches.append(self._stretch(cycles, write))

    def save_state(self, number: int, write: Write) -> None:
        self._states.append(self._save(f"{self._work.state}-{number:010}.h5", write))
        if self._ranks.rank == 0:
            with atomic.writing(self.folder):
                _remove(self._states[:-_KEPT_STATES])
        del self._states[:-_KEPT_STATES]

    def _stretch(self, cycles: range, write: Write) -> Stored:
        return Stored(self._save(f"{self._work.stretch}-{cycles[0]:010}-{cycles[-1]:010}.h5", write), cycles)

    def _save(self, name: str, write: Write) -> Path:
        with self._ranks.together(), atomic.writing(self.folder):
            if self._ranks.rank == 0:
                self.folder.mkdir(exist_ok=True)
        write(self.folder / name)
        return seal(self._ranks, self.folder / name)

    def _link_output(self, target: Path) -> None:
        """A finished output is the first stretch of a run that goes on from it."""
        with self._ranks.together(), atomic.writing(self.folder):
            if self._ranks.rank == 0:
                try:
                    os.link(self._output.resolve(), target)
                except OSError:
                    shutil.copyfile(self._output, target)

    def _listed(self, word: str) -> list[Path]:
        found = []
        with self._ranks.together(), atomic.writing(self.folder):
            if self._ranks.rank == 0:
                found = [
                    path for path in sealed_in(self.folder, f"{word}-") if self._ours.fullmatch(path.name)
                ]
        return self._ranks.broadcast(found)


def _folder_of(output: Path) -> Path:
    return output.with_name(output.name + ".checkpoints")


def _numbers(path: Path) -> list[int]:
    return [int(word) for word in path.name.split(".")[0].split("-")[1:]]


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        path.unlink(missing_ok=True)
