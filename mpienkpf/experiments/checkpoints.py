"""The folder OUTPUT.checkpoints, in which a run's results gather until it ends.

It holds every finished stretch of cycles, and the two newest states. No file is ever changed: each appears
whole, under a name with its checksum, and a stretch before the state that follows it. So a kill at any moment
leaves a state with all its stretches.
"""

import os
import re
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from mpienkpf.errors import InputError
from mpienkpf.experiments import records
from mpienkpf.experiments.cycling import Experiment, State
from mpienkpf.experiments.records import Recent, Stored
from mpienkpf.io.safety import atomic
from mpienkpf.io.safety.sealed import intact, seal, sealed_in
from mpienkpf.parallel.ranks import Ranks

_KEPT_STATES = 2
_OURS = re.compile(r"\.?(state|cycles)-\d.*\.(h5|partial)")


class Checkpoints:
    """Every method is collective, and needs the output's lock. ``stretches`` lead up to the newest state."""

    def __init__(self, ranks: Ranks, output: Path) -> None:
        self._ranks, self.folder = ranks, output.with_name(output.name + ".checkpoints")
        self.stretches: list[Stored] = []
        self._states: list[Path] = []

    def exist(self) -> bool:
        return bool(self._listed("state-"))

    def newest(self, warn: Callable[[str], None], has_output: bool) -> Path | None:
        """The newest state that is sound and has all its stretches. It changes no file."""
        states, stored = self._listed("state-"), self._listed("cycles-")
        reached, gap = self._follow(stored)
        # To start again is a fair cure only if the first checkpoint is the only one.
        spare = has_output or (len(stored) <= 1 and len(states) <= 1)
        while states and not (_numbers(states[-1])[0] <= reached and intact(self._ranks, states[-1])):
            state = states.pop()
            (cycle,) = _numbers(state)
            fault = gap if cycle > reached else f"{state} does not match its checksum"
            if not states and not spare:
                raise InputError(
                    f"No checkpoint is usable: {fault}. Restore it from a backup, or start again with "
                    "--overwrite in place of --resume."
                )
            instead = f"Trying that of cycle {_numbers(states[-1])[0]}." if states else "Going without it."
            warn(f"The checkpoint of cycle {cycle} is damaged: {fault}. {instead}")
        cycle = _numbers(states[-1])[0] if states else 0
        self.stretches = [stretch for stretch in self.stretches if stretch.cycles[-1] <= cycle]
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

    def tidy(self) -> None:
        """Remove all that does not belong to the checkpoints in use."""
        with self._ranks.together(), atomic.writing(self.folder):
            if self._ranks.rank == 0 and self.folder.is_dir():
                kept = {*self._states, *(stretch.path for stretch in self.stretches)}
                # The states first, so that none is ever left without its stretches.
                found = sorted(self.folder.iterdir(), reverse=True)
                _remove(path for path in found if path not in kept and _OURS.fullmatch(path.name))
                with suppress(OSError):
                    self.folder.rmdir()

    def clear(self) -> None:
        self.stretches, self._states = [], []
        self.tidy()

    def save(self, experiment: Experiment, recent: Recent, state: State) -> None:
        with self._ranks.together(), atomic.writing(self.folder):
            if self._ranks.rank == 0:
                self.folder.mkdir(exist_ok=True)
                if self.stretches and self.stretches[0].path.parent != self.folder:
                    _link(self.stretches[0].path, self._name(self.stretches[0].cycles))
        if self.stretches and self.stretches[0].path.parent != self.folder:
            finished = self.stretches[0].cycles
            self.stretches[0] = Stored(seal(self._ranks, self._name(finished)), finished)
        records.write(self._name(recent.cycles), experiment, [recent], None)
        self.stretches.append(Stored(seal(self._ranks, self._name(recent.cycles)), recent.cycles))
        path = self.folder / f"state-{state.cycle:010}.h5"
        records.write(path, experiment, [], state)
        self._states.append(seal(self._ranks, path))
        if self._ranks.rank == 0:
            with atomic.writing(self.folder):
                _remove(self._states[:-_KEPT_STATES])
        del self._states[:-_KEPT_STATES]

    def _name(self, cycles: range) -> Path:
        return self.folder / f"cycles-{cycles[0]:010}-{cycles[-1]:010}.h5"

    def _listed(self, prefix: str) -> list[Path]:
        found = []
        with self._ranks.together(), atomic.writing(self.folder):
            if self._ranks.rank == 0:
                found = [path for path in sealed_in(self.folder, prefix) if _OURS.fullmatch(path.name)]
        return self._ranks.broadcast(found)


def _numbers(path: Path) -> list[int]:
    return [int(word) for word in path.name.split(".")[0].split("-")[1:]]


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        path.unlink(missing_ok=True)


def _link(source: Path, target: Path) -> None:
    """A finished output is the first stretch of a run that goes on from it."""
    try:
        os.link(source.resolve(), target)
    except OSError:
        shutil.copyfile(source, target)
