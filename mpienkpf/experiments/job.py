"""A run with an output file: it starts or resumes, checkpoints as it goes, and ends with the output."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mpienkpf.errors import InputError, RunError
from mpienkpf.experiments import records
from mpienkpf.experiments.checkpoints import RUN, Checkpoints, Warn, require_shared_folders
from mpienkpf.experiments.config import UNGUARDED, Config, began_unguarded, refuse_changes
from mpienkpf.experiments.cycling import Batch, Experiment, State
from mpienkpf.experiments.records import Recent, Stored
from mpienkpf.parallel.ranks import Ranks

_CHECKPOINT_SECONDS = 300
# A checkpoint also comes when a rank's unwritten results reach about this size.
_UNWRITTEN_BYTES = 2**24


class Job:
    """Collective throughout. The caller holds the output's lock. ``done`` cycles need not be run again."""

    def __init__(self, config: Config, ranks: Ranks, output: Path, inputs: list[str]) -> None:
        self.config, self._ranks, self._output, self._inputs = config, ranks, output, inputs
        self.checkpoints = Checkpoints(ranks, output, RUN)
        self.done, self.finished = 0, False
        self._origin: Path | None = None
        self._header: dict[str, Any] = {}
        self._overwrite = False

    def prepare(self, *, resume: bool, overwrite: bool, warn: Warn) -> None:
        """Check the output, and on resuming find how far the run has come."""
        config, self._overwrite = self.config, overwrite or (resume and self._output.is_file())
        require_shared_folders(self._ranks, self._output)
        self._origin = self.checkpoints.origin(resume=resume, overwrite=overwrite, warn=warn)
        if self._origin:
            with self._ranks.together():
                self._header = records.read_header(self._origin)
            if began_unguarded(self._header["config"], config.described()):
                config = self.config = config.unguarded()
                warn(UNGUARDED)
            refuse_changes(self._header["config"], config.described(), self._output, config.given)
            self.done = self._header["cycle"]
        if self.done > config.cycles:
            raise InputError(
                f"Cannot resume {self._output}: cycles is {config.cycles}, but {self.done} are done already. "
                "Raise it, or choose another --output."
            )
        if self._origin == self._output:
            self.finished = self.done == config.cycles
            self.checkpoints.stretches = [Stored(self._output, range(1, self.done + 1))]
        if self.finished:
            self.checkpoints.clear()
        else:
            self.checkpoints.check_output(self._overwrite, self._inputs)

    def first_state(self, experiment: Experiment) -> State:
        """Old checkpoints go only after this has found nothing wrong with the input."""
        if self._origin is None:
            state = experiment.start()
        elif experiment.source.digest(self.done) != self._header["observations"]:
            raise InputError(
                f"Cannot resume {self._output}: the rows of observations.file for the {self.done} cycles "
                "that are done have changed, and only later ones may. Restore them, or start again with "
                "--overwrite."
            )
        else:
            with self._ranks.together():
                state = records.read_state(self._origin, self._header, experiment)
        self.checkpoints.tidy()
        return state

    def batches(self, experiment: Experiment, state: State, stop: Callable[[], bool]) -> Iterator[Batch]:
        """Advance the state. Afterwards there is the output if ``finished``, and else a checkpoint."""
        config, period = self.config, self.config.checkpoint_every
        recent, seconds, size = _after(state), 0.0, 0.0
        state_bytes = 8 * math.prod(config.model.sites.shape) * config.model.layout.width * config.members
        for batch in experiment.batches(state, stop):
            if batch.culprit:
                raise RunError(self._blow_up(batch))
            recent.add(batch, state, experiment)
            seconds += batch.seconds
            size += sum(values.nbytes + 200 for values in batch.scores.values())
            full = size + len(recent.saved) * state_bytes / self._ranks.size >= _UNWRITTEN_BYTES
            due = state.cycle % period == 0 if period else seconds >= _CHECKPOINT_SECONDS
            if state.cycle < config.cycles and (batch.stop or due or full):
                self._save(experiment, recent, state)
                self.done, recent, seconds, size = state.cycle, _after(state), 0.0, 0.0
            yield batch
        if state.cycle == config.cycles:
            stretches: list[Recent | Stored] = [*self.checkpoints.stretches, recent]
            records.write(self._output, experiment, stretches, state, self._overwrite)
            self.checkpoints.clear()
            self.done, self.finished = state.cycle, True

    def _save(self, experiment: Experiment, recent: Recent, state: State) -> None:
        self.checkpoints.save_stretch(
            recent.cycles, lambda path: records.write(path, experiment, [recent], None)
        )
        self.checkpoints.save_state(state.cycle, lambda path: records.write(path, experiment, [], state))

    def _blow_up(self, batch: Batch) -> str:
        cycle = batch.cycles.stop
        message = f"The run blew up in cycle {cycle}: {batch.culprit} has values that are NaN or overflow."
        message += " Check the model and its time step"
        if cycle == 1:
            return f"{message}; the spin-up may have failed already."
        flags = "--resume" if cycle - 1 > self.config.burn_in else "--overwrite --burn-in 0"
        return (
            f"{message}, or try less inflation, bounds or another radius. To get the output up to there, run "
            f"again with {flags} --cycles {cycle - 1}."
        )


def _after(state: State) -> Recent:
    return Recent(range(state.cycle + 1, state.cycle + 1))
