"""What `analyse` and `tune` share: their flags, and all that comes before the filter."""

import argparse
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import MISSING, dataclass
from pathlib import Path

from mpienkpf.assimilation.balance import balanced_slabs, patches_for_thin_slabs
from mpienkpf.assimilation.screened import Screened
from mpienkpf.assimilation.steps import Assimilation
from mpienkpf.assimilation.tuning.search import Tuning
from mpienkpf.assimilation.tuning.wishes import Wishes
from mpienkpf.cli import placement, summary
from mpienkpf.cli.budget import SIZE, Budget
from mpienkpf.cli.console import say, warn
from mpienkpf.cli.flags import add_options, from_flags, given
from mpienkpf.errors import InputError
from mpienkpf.filters.settings import Settings
from mpienkpf.filters.setup import needed_for
from mpienkpf.io.analysis.copies import check_copies
from mpienkpf.io.analysis.inflation import read_inflation
from mpienkpf.io.analysis.output import check_names
from mpienkpf.io.forecast.choices import Choices
from mpienkpf.io.forecast.decoding import Decoded, Scratch
from mpienkpf.io.forecast.directions import directions
from mpienkpf.io.forecast.holdings import Holdings
from mpienkpf.io.forecast.stream import Stream
from mpienkpf.io.forecast.survey import open_ensemble
from mpienkpf.io.history import History
from mpienkpf.io.reading.signatures import DIAGNOSTICS_FILE
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.io.tables.read import read_shares
from mpienkpf.io.tables.target import Target
from mpienkpf.io.writing.writer import check_compression, check_output
from mpienkpf.observations.table import Observations
from mpienkpf.options import SWITCH, TEXT, flag, integer, list_of, option
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.domain import Partition


@dataclass(frozen=True)
class Files:
    obs: tuple[str, ...] = option(
        MISSING,
        list_of(TEXT),
        "A table of observations: CSV, NetCDF, HDF5 or DART obs_seq.",
        "FILE",
        repeat=True,
    )
    history: tuple[str, ...] = option(
        (),
        list_of(TEXT),
        "The model's output, given as FORECAST is. Observations are compared with it, each at its own time, "
        "and the update goes to FORECAST.",
        "FILE",
        repeat=True,
    )
    output: str | None = option(
        None, TEXT, "The file to write. With --write-back it may be left out.", "FILE"
    )
    write_back: str | None = option(
        None,
        TEXT,
        "Put here a copy of each forecast file with the analysis in it; without --output, diagnostics too.",
        "FOLDER",
    )
    increments: bool = option(
        False,
        SWITCH,
        "The output and the copies hold the analysis less the forecast, for a model that adds that "
        "gradually.",
    )
    overwrite: bool = option(False, SWITCH, "Replace outputs that exist. An input is never overwritten.")
    compress: bool = option(False, SWITCH, "Compress the output. Several ranks need a parallel h5py for it.")
    cycle: int = option(
        0, integer(), "The number of this analysis. Each number has its own random draws.", "N"
    )
    inflation_from: str | None = option(
        None, TEXT, "With --inflation adaptive, start from the field in this earlier output.", "FILE"
    )
    memory: int | None = option(
        None,
        SIZE,
        "A rank's budget, such as 400MB. A larger ensemble is streamed. Default: what the node allows.",
        "SIZE",
    )
    dry_run: bool = option(
        False, SWITCH, "Show how the files are understood, the slabs and the memory, and stop."
    )


TABLES = {Files: "files", Choices: "forecast", TableOptions: "observations", Settings: "filter"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "forecast", nargs="+", metavar="FORECAST", help="One file, or a file or folder per member."
    )
    for table, title in TABLES.items():
        add_options(parser, table, title, several=("history",))


class Job:
    """Making one does all that a dry run does: every check that needs no values of the forecast."""

    def __init__(self, arguments: argparse.Namespace, ranks: Ranks, only_tunes: bool = False) -> None:
        self.ranks, self.seconds, self._only_tunes = ranks, dict[str, float](), only_tunes
        self.files, self.choices = from_flags(arguments, Files), from_flags(arguments, Choices)
        self.options = from_flags(arguments, TableOptions)
        self.wishes = Wishes.of(given(arguments, Settings), flag, all_open=only_tunes)
        self.settings = self.wishes.settled()
        files, settings = self.files, self.settings
        self._phases, self._since, self.output = list[str](), 0.0, files.output
        if files.output is None and files.write_back is not None:
            self.output = os.path.join(files.write_back, DIAGNOSTICS_FILE)
        if files.inflation_from is not None and settings.inflation != "adaptive":
            raise InputError("--inflation-from would be ignored without --inflation adaptive. Give both.")
        with self.phase("read forecast"):
            self.ensemble = open_ensemble(arguments.forecast, self.choices, ranks, self.wishes.is_metric)
            self.history = (
                History(files.history, self.ensemble, self.choices, settings, ranks)
                if files.history
                else None
            )
        found, observed = (
            self.ensemble.understanding,
            self.history.ensemble if self.history else self.ensemble,
        )
        settings = self.settings = self.wishes.for_schema(found.schema)
        if not only_tunes:
            self._check_outputs()
        check_names(self.ensemble)
        if ranks.rank == 0:
            say(ranks, placement.understood(self.ensemble, files.dry_run))
        self.schema = needed_for(found.schema, settings)
        room = self._budget(Slabs.even(ranks, self.schema.sets[0].sites.rows), None).room
        with self.phase("read tables"):
            reading = read_shares(files.obs, self.options, Target.of(observed.understanding), ranks)
        self.observations = reading.observations
        if self.history is not None:
            say(ranks, placement.history(observed))
            with self.phase("history"):
                self.observations = self.history.simulated(self.observations, room, self._scratch())
            self._tell(self.history.decoded)
        self.schema = needed_for(found.schema, settings, self.observations)
        say(ranks, summary.section("tables", reading.notes))
        with self.phase("slabs"):
            if "radius" not in self.wishes.open:
                patches_for_thin_slabs(ranks, self.schema, settings)
            slabs = balanced_slabs(ranks, self.schema, settings, self.observations)
        self.partition = Partition.of(self.schema, found.members, slabs)
        Assimilation(self.partition, settings)  # Refuses settings that do not fit the forecast.
        self.budget = self._budget(slabs, self.observations)
        self.holdings, earlier = Holdings(found, self.partition, self.ensemble.extent), files.inflation_from
        self.inflation = None if earlier is None else read_inflation(earlier, self.holdings)
        say(
            ranks,
            summary.settings(settings.described() | self.wishes.described(settings) | {"cycle": files.cycle}),
        )
        self.warnings = [*found.warnings, *directions(self.ensemble, settings), *reading.warnings]

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Its time does not include that of the phases within it."""
        self._count_time()
        self._phases.append(name)
        yield
        self._count_time()
        self.seconds[name] = self.seconds.pop(self._phases.pop())

    def _count_time(self) -> None:
        before, self._since = self._since, time.perf_counter()
        for name in self._phases[-1:]:
            self.seconds[name] = self.seconds.get(name, 0.0) + self._since - before

    def finish_dry_run(self) -> bool:
        """Whether this was one."""
        if self.files.dry_run:
            say(self.ranks, summary.resources(self.partition, self.budget, self.ensemble.dtype))
            say(self.ranks, "This was a dry run: nothing was computed or written.")
        return self.files.dry_run

    def read(self) -> tuple[Stream, Screened]:
        ensemble = self.ensemble
        with self.phase("read forecast"):
            writes_back = self.files.write_back is not None and not self._only_tunes
            overlap = writes_back and not self.files.compress
            members = 0 if self._only_tunes else 2 + ensemble.members * (self.files.output is not None)
            scratch = self._scratch(members, writes_back)
            stream = Stream(
                ensemble, self.holdings, self.budget.piece_bytes, overlap=overlap, scratch=scratch
            )
            if stream.whole is None:
                say(self.ranks, summary.streamed(len(stream.holdings)))
            self._tell(stream.decoded)
            labels, broken = ensemble.member_names, self.choices.broken_members
            screened = Screened(self.partition, stream, self.observations, self.settings, labels, broken)
        self.warnings += screened.warnings
        return stream, screened

    def tuned(self, screened: Screened) -> Tuning:
        """Chooses the settings that are open."""
        with self.phase("tune"):
            tuning = screened.tune(self.wishes, self.files.cycle)
        self.settings = tuning.settings
        self.warnings += tuning.warnings
        return tuning

    def _tell(self, decoded: Decoded) -> None:
        """At once, since a slow job may not reach its end."""
        for note in decoded.notes:
            say(self.ranks, summary.section("scratch", [note]))
        for warning in decoded.warnings:
            warn(self.ranks, warning)

    def _scratch(self, members: int = 0, restarts: bool = False) -> Scratch | None:
        beside = "tune" if self._only_tunes else self.output
        return None if beside is None or self.files.dry_run else Scratch(beside, members, restarts)

    def _check_outputs(self) -> None:
        parts = (*self.ensemble.parts, *(self.history.ensemble.parts if self.history else ()))
        files, inputs = self.files, [str(file) for part in parts for file in part.view.files]
        inputs += [
            *map(str, self.ensemble.grid_files),
            *filter(None, [self.choices.model]),
            *files.obs,
            *self.options.verify,
            *filter(None, [files.inflation_from]),
        ]
        how = {"overwrite": files.overwrite, "compress": files.compress}
        if files.output is not None:
            check_output(self.ranks, files.output, inputs=inputs, **how)
        elif files.write_back is None and not files.dry_run:
            raise InputError(
                "--output or --write-back is required: give a file to write, such as analysis.h5, or a "
                "folder for the restarts."
            )
        if files.write_back is not None and files.increments:
            self.ensemble.check_increments()
        if files.write_back is not None:
            check_copies(self.ranks, self.ensemble, files.write_back, self.output, inputs, files.overwrite)
        if files.output is None and self.output is not None:
            folder = Path(self.output).parent  # It is made only once there is something to put in it.
            check_compression(self.ranks, files.compress)
            if self.ranks.broadcast(folder.is_dir()):
                check_output(self.ranks, self.output, inputs=inputs, **how)

    def _budget(self, slabs: Slabs, table: Observations | None) -> Budget:
        return Budget.of(self.ensemble, self.schema, self.settings, slabs, table, self.files.memory)
