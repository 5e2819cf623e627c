"""Analyse a forecast ensemble with observations, from files to a file.

The forecast is NetCDF or HDF5: one file with a member dimension, or one file per member. Each rank reads
only its own rows. Start with --dry-run, which shows how the files are understood.
"""

import argparse
import math
import shlex
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import MISSING, dataclass
from typing import Any

import numpy as np

from mpienkpf.assimilation.balance import balanced_slabs
from mpienkpf.assimilation.footprint import working_bytes
from mpienkpf.assimilation.steps import Assimilation
from mpienkpf.cli import memory, status, summary
from mpienkpf.cli.console import say, warn
from mpienkpf.cli.flags import add_options, from_flags
from mpienkpf.errors import InputError
from mpienkpf.filters.settings import Settings
from mpienkpf.io.analysis.inflation import read_inflation
from mpienkpf.io.analysis.output import AnalysisFile, check_names, variables_of
from mpienkpf.io.analysis.write_back import check_copies, write_back
from mpienkpf.io.forecast.ensemble import open_ensemble
from mpienkpf.io.forecast.understanding import Choices
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.io.tables.read import read_observations
from mpienkpf.io.tables.target import Target
from mpienkpf.io.writing.writer import check_output
from mpienkpf.options import SWITCH, TEXT, integer, list_of, option, options_of
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.domain import Domain

EXAMPLES = """\
examples:
  mpirun -n 4 mpienkpf analyse forecast.nc --obs obs.csv --radius 1200km --output analysis.h5
  mpienkpf analyse member_*.nc --obs obs.csv --radius 50km --dry-run
  mpirun -n 16 mpienkpf analyse member_*.nc --obs obs.csv --radius 50km --output a.h5 --write-back restart"""


@dataclass(frozen=True)
class Files:
    obs: tuple[str, ...] = option(
        MISSING,
        list_of(TEXT),
        "A table of observations: CSV, NetCDF, HDF5 or DART obs_seq.",
        "FILE",
        repeat=True,
    )
    output: str | None = option(None, TEXT, "The file to write. Required, unless it is a dry run.", "FILE")
    write_back: str | None = option(
        None, TEXT, "Also put in this folder a copy of each forecast file, with the analysis in it.", "FOLDER"
    )
    overwrite: bool = option(False, SWITCH, "Replace outputs that exist. An input is never overwritten.")
    compress: bool = option(False, SWITCH, "Compress the output. Several ranks need a parallel h5py for it.")
    cycle: int = option(
        0, integer(), "The number of this analysis. Each number has its own random draws.", "N"
    )
    inflation_from: str | None = option(
        None, TEXT, "With --inflation adaptive, start from the field in this earlier output.", "FILE"
    )
    dry_run: bool = option(
        False, SWITCH, "Show how the files are understood, the slabs and the memory, and stop."
    )


# Every rank holds the whole table.
_BYTES_PER_ROW = 100
_TABLES = {Files: "files", Choices: "forecast", TableOptions: "observations", Settings: "filter"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("forecast", nargs="+", metavar="FORECAST", help="One file, or one file per member.")
    for table, title in _TABLES.items():
        add_options(parser, table, title)


def run(arguments: argparse.Namespace, ranks: Ranks) -> int:
    job = _Job(arguments, ranks)
    if job.files.dry_run:
        say(ranks, summary.resources(job.domain, job.demands, job.ensemble.dtype))
        say(ranks, "This was a dry run: nothing was computed or written.")
    else:
        job.analyse()
    for warning in job.warnings:
        warn(ranks, warning)
    return status.DONE


class _Job:
    """Making one does all that a dry run does: every check that needs no values of the forecast."""

    def __init__(self, arguments: argparse.Namespace, ranks: Ranks) -> None:
        self.ranks, self.seconds = ranks, dict[str, float]()
        self.files, self.choices = from_flags(arguments, Files), from_flags(arguments, Choices)
        self.options, self.settings = from_flags(arguments, TableOptions), from_flags(arguments, Settings)
        files, settings = self.files, self.settings
        if files.inflation_from is not None and settings.inflation != "adaptive":
            raise InputError("--inflation-from would be ignored without --inflation adaptive. Give both.")
        with self._phase("read forecast"):
            self.ensemble = open_ensemble(arguments.forecast, self.choices, ranks)
        found = self.ensemble.understanding
        self._check_outputs()
        check_names(self.ensemble)
        say(ranks, summary.understood(self.ensemble, files.dry_run))
        self._check_memory(Slabs.even(ranks, found.grid.shape[0]), 0)
        with self._phase("read tables"):
            reading = read_observations(files.obs, self.options, Target.of(found, found.members), ranks)
        self.observations = reading.observations
        say(ranks, summary.section("tables", reading.notes))
        with self._phase("slabs"):
            slabs = balanced_slabs(ranks, found.grid, found.layout, settings, self.observations)
        self.domain = self._domain(slabs)
        self.assimilation = Assimilation(self.domain, settings)
        self.demands = self._check_memory(slabs, len(self.observations))
        earlier = files.inflation_from
        self.inflation = None if earlier is None else read_inflation(earlier, self.domain)
        say(ranks, summary.settings(settings.described() | {"cycle": files.cycle}))
        self.warnings = [*reading.warnings, *self._staggering()]

    @contextmanager
    def _phase(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.pop(name, 0.0) + time.perf_counter() - start

    def _domain(self, slabs: Slabs) -> Domain:
        found = self.ensemble.understanding
        return Domain(found.grid, found.layout, found.members, slabs)

    def _check_outputs(self) -> None:
        files, inputs = self.files, [str(part.path) for part in self.ensemble.parts]
        inputs += [*files.obs, *self.options.verify, *filter(None, [files.inflation_from])]
        if files.output is not None:
            how = {"overwrite": files.overwrite, "compress": files.compress}
            check_output(self.ranks, files.output, inputs=inputs, **how)
        elif not files.dry_run:
            raise InputError("--output is required: give the name of the file to write, such as analysis.h5.")
        if files.write_back is not None:
            check_copies(self.ranks, self.ensemble, files.write_back, files.output, inputs, files.overwrite)

    def _check_memory(self, slabs: Slabs, observations: int) -> list[memory.Demand]:
        rows = self.ensemble.understanding.grid.shape[0]

        def needed(slabs: Slabs, count: int) -> int:
            domain, itemsize = self._domain(slabs), self.ensemble.dtype.itemsize
            held = memory.with_overhead(math.prod(domain.shape) * itemsize) + table_bytes
            return held + working_bytes(domain, self.settings, count, itemsize)

        def needed_with(ranks: int) -> int:
            """By the rank with the most rows, as if it were alone with its share of the observations."""
            return needed(
                Slabs(Ranks(), np.array([0, math.ceil(rows / ranks)])), observations * 5 // (4 * ranks)
            )

        table_bytes = observations * _BYTES_PER_ROW
        demands = memory.demands(self.ranks, needed(slabs, observations))
        memory.check_fit(demands, rows, needed_with)
        return demands

    def _staggering(self) -> list[str]:
        staggered = self.ensemble.understanding.staggered
        if not staggered or self.observations.simulated is not None:
            return []
        observed = variables_of(self.observations, self.domain)
        return [
            f"{name} is staggered, and its observations are interpolated as if it were not: half a cell off. "
            "To avoid that, give the members' simulated values in the table."
            for name in staggered
            if (observed == name).any()
        ]

    def analyse(self) -> None:
        files, ranks, ensemble = self.files, self.ranks, self.ensemble
        assert files.output is not None
        with self._phase("read forecast"):
            state = ensemble.read(self.domain)
        result = AnalysisFile(ensemble, self.domain, self.settings, self.observations)
        with self._phase("write"):
            how = {"overwrite": files.overwrite, "compress": files.compress}
            with result.writing(files.output, self._attributes(), **how) as output:
                result.write_forecast(output, state)
                with self._phase("analyse"):
                    report = self.assimilation.run(
                        state, self.observations, cycle=files.cycle, inflation=self.inflation
                    )
                beyond = result.write_analysis(output, state, report)
        self.seconds["write"] -= self.seconds["analyse"]
        del state
        written = [files.output]
        if files.write_back is not None:
            with self._phase("write back"):
                bounds = self.settings.bounds
                beyond += write_back(ranks, ensemble, files.output, files.write_back, bounds, files.overwrite)
            written.append(f"a copy of each forecast file in {files.write_back}")
        say(ranks, summary.outcome(self.domain, self.observations, report, self.seconds))
        say(ranks, summary.section("wrote", written))
        self.warnings += report.warnings
        for name, count in sorted(sum(ranks.allgather(beyond), Counter[str]()).items()):
            self.warnings.append(
                f"{count:,} values of {name} lay beyond what its packing or valid range allows, and were set "
                "to the nearest value that it does. Only a forecast with a wider range can keep them."
            )
        if result.left_out:
            self.warnings.append(
                f"The output lacks {', '.join(result.left_out)}: it holds no groups, no records, and nothing "
                "that only some members have. The copies of --write-back keep everything."
            )

    def _attributes(self) -> dict[str, Any]:
        """The forecast's own, but not what an earlier output of ours said about its own making."""
        attrs, found = self.ensemble.attrs, self.ensemble.understanding
        if "mpienkpf_version" in attrs:
            ours = {"format_version", "mpienkpf_version"}.union(*map(options_of, _TABLES))
            attrs = {key: attrs[key] for key in attrs if key not in ours and attrs.get("kind") == "analysis"}
        rings = [dim for dim, ring in zip(found.grid.dims, found.grid.periodic, strict=True) if ring]
        return {
            **attrs,
            "kind": "analysis",
            "forecast": shlex.join(str(part.path) for part in self.ensemble.parts),
            "obs": shlex.join(self.files.obs),
            "member_dim": found.member_dim,
            "variables": " ".join(found.fields),
            "geometry": summary.geometry(found.grid),
            "horizontal": ",".join(found.coordinates),
            "vertical_dim": ",".join(self.choices.vertical_dim) or "none",
            "periodic": ",".join(rings) or "none",
            "time": " ".join(self.choices.time) or "all",
            "cycle": self.files.cycle,
            "inflation_from": self.files.inflation_from or "none",
            **self.options.described(),
            **self.settings.described(),
        }
