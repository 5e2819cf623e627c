"""A sweep with an output file: it starts or resumes, checkpoints as it goes, and merges parts.

A checkpoint holds every run that is finished. The two newest are kept in the folder OUTPUT.checkpoints.
"""

import glob
import re
import time
from collections.abc import Callable
from pathlib import Path

from mpienkpf.errors import InputError
from mpienkpf.experiments.checkpoints import SWEEP, Checkpoints, Warn, require_shared_folders
from mpienkpf.experiments.config import UNGUARDED
from mpienkpf.experiments.sweep import Run, Sweep
from mpienkpf.experiments.sweep_table import tabulate
from mpienkpf.experiments.trials import Result
from mpienkpf.io.sweep_file import CHECKPOINT, PART, WHOLE, read_sweep, write_sweep
from mpienkpf.parallel.farm import Stop, farm
from mpienkpf.parallel.ranks import Ranks


def part_path(output: Path, part: tuple[int, int]) -> Path:
    return output.with_name(f"{output.stem}.part{part[0]}of{part[1]}{output.suffix}")


class SweepJob:
    """Its public methods are collective, and need the output's lock. Only rank 0 has the results."""

    def __init__(self, sweep: Sweep, ranks: Ranks, output: Path, part: tuple[int, int] | None = None) -> None:
        self.sweep, self._ranks, self._output = sweep, ranks, output
        self._part, self._kind = part or (1, 1), PART if part else WHOLE
        self.checkpoints = Checkpoints(Ranks(), output, SWEEP)  # for rank 0 alone
        self.total, self.done = len(sweep.runs(self._part)), 0
        self.up_to_date = False  # whether the output already holds what this job would write
        self._overwrite = False
        self._saved, self._saved_at = 0, 0.0
        self._report: Callable[[int], None] = lambda done: None

    def prepare(self, *, resume: bool, overwrite: bool, inputs: list[str], warn: Warn) -> None:
        """Check the output, and on resuming take in the newest checkpoint, or else a finished output."""
        self._overwrite = overwrite or resume
        require_shared_folders(self._ranks, self._output)
        with self._ranks.together():
            if self._ranks.rank == 0:
                if origin := self.checkpoints.origin(resume=resume, overwrite=overwrite, warn=warn):
                    self._resume(origin, warn)
                self.checkpoints.check_output(self._overwrite, inputs + self.sweep.inputs)
        self.done, self.up_to_date = self._ranks.broadcast((self._count(), self.up_to_date))
        if self._ranks.broadcast(self.sweep.unguarded):
            self.sweep.drop_guard()

    def _count(self) -> int:
        return self.total - len(self.sweep.missing(self._part))

    def _resume(self, origin: Path, warn: Warn) -> None:
        old, kind = read_sweep(origin)
        if too_short := self.sweep.absorb(old, self._output):
            warn(f"The config has more cycles now, so {too_short} finished runs will be done again.")
        if self.sweep.unguarded:
            warn(UNGUARDED)
        new = self.sweep.record
        same = all(
            getattr(old, key) == getattr(new, key) for key in ("labels", "seeds", "shown", "reference")
        )
        self.up_to_date = (
            origin == self._output and kind == self._kind and same and self._count() == self.total
        )
        if self.up_to_date:
            new.table = old.table
            self.checkpoints.clear()

    def run(self, stop: Stop, report: Callable[[int], None]) -> bool:
        """Whether all is done and the output written. If not, there is a checkpoint."""
        self._report, first = report, self._ranks.rank == 0
        with self._ranks.together():
            if first:
                self._save()  # From here on, --resume finds this sweep and not an output that it replaces.
        failure = farm(self._ranks, self.sweep.missing(self._part), self, stop)
        self.done = self._ranks.broadcast(self.done)
        with self._ranks.together():
            if first and self.done > self._saved:
                self._save()
            if first and self.done == self.total:
                self._publish()
            if first and failure and not self.done:
                self.checkpoints.clear()
        if failure and not self.done:
            raise failure
        if failure and self.done < self.total:
            kept = f"{self.done} of {self.total} runs are in a checkpoint"
            raise type(failure)(f"{failure}\n{kept}: once that is mended, give --resume.")
        return self.done == self.total

    def work(self, task: Run, stop: Stop) -> Result | None:
        return self.sweep.perform(task, stop)

    def collect(self, results: list[tuple[Run, Result]]) -> None:
        for run, result in results:
            self.sweep.enter(run, result)
            self.done += 1
        due = time.monotonic() - self._saved_at >= self.sweep.options.checkpoint_seconds
        if due and self._saved < self.done < self.total:
            self._save()
        if results:
            self._report(self.done)

    def _save(self) -> None:
        self._saved_at = time.monotonic()
        record, number = self.sweep.record, self.checkpoints.last_number() + 1
        self.checkpoints.save_state(
            number, lambda path: write_sweep(path, record, CHECKPOINT, overwrite=True)
        )
        self.checkpoints.tidy()
        self._saved = self.done

    def _publish(self) -> None:
        record = self.sweep.record
        record.table = tabulate(record) if self._kind == WHOLE else {}
        write_sweep(self._output, record, self._kind, self._overwrite)
        self.checkpoints.clear()

    def merge(self) -> None:
        """Write the output from the parts beside it."""
        with self._ranks.together():
            if self._ranks.rank == 0:
                counts = self._absorb_parts()
                if self.sweep.missing():
                    parts = [(number, counts[-1]) for number in range(1, counts[-1] + 1)]
                    lacking = [f"{i}/{n}" for i, n in parts if self.sweep.missing((i, n))]
                    raise InputError(
                        f"Cannot merge yet: {len(self.sweep.missing())} of {self.total} runs are missing. "
                        f"Run the sweep with --resume and --part {', '.join(lacking)}."
                    )
                self._publish()

    def _absorb_parts(self) -> list[int]:
        """Returns the numbers N of the parts I of N that were found, in rising order."""
        output, counts = self._output, set()
        spelling = re.compile(rf"{re.escape(output.stem)}\.part\d+of([1-9]\d*){re.escape(output.suffix)}")
        for path in sorted(output.parent.glob(f"{glob.escape(output.stem)}.part*")):
            if found := spelling.fullmatch(path.name):
                self.sweep.absorb(read_sweep(path)[0], path)
                counts.add(int(found[1]))
        if not counts:
            raise InputError(
                f"There is no finished part beside {output}, such as {part_path(output, (1, 4)).name}. First "
                "run the sweep with --part I/N for each I, and with the same --output."
            )
        return sorted(counts)
