"""Analyse a forecast ensemble with observations, from files to a file.

The forecast is NetCDF, HDF5, GRIB or Zarr: one file with a member dimension, or a file or folder per member.
Start with --dry-run, which shows how the files are understood.
"""

import argparse
import shlex
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpienkpf.cli import choice, status, summary
from mpienkpf.cli.console import say, warn
from mpienkpf.cli.job import TABLES, Job, add_arguments
from mpienkpf.io.analysis.output import AnalysisFile
from mpienkpf.io.analysis.write_back import Restarts
from mpienkpf.io.forecast.stream import Stream
from mpienkpf.io.reading.signatures import DIAGNOSTICS
from mpienkpf.options import options_of
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.state.pieces import Piece

__all__ = ["add_arguments", "run"]

_FLUSHES = 4  # More would give the disk too many short runs.

EXAMPLES = """\
examples:
  mpirun -n 4 mpienkpf analyse forecast.nc --obs obs.csv --radius 1200km --output analysis.h5
  mpienkpf analyse member_*.nc --obs obs.csv --radius 50km --dry-run
  mpirun -n 16 mpienkpf analyse member_*.nc --obs obs.csv --radius 50km --write-back restart"""


def run(arguments: argparse.Namespace, ranks: Ranks) -> int:
    job = Job(arguments, ranks)
    if not job.finish_dry_run():
        _analyse(job)
    for warning in job.warnings:
        warn(ranks, warning)
    return status.DONE


def _analyse(job: Job) -> None:
    files, ranks, ensemble = job.files, job.ranks, job.ensemble
    assert job.output is not None
    stream, screened = job.read()
    if job.wishes.open:
        tuning = job.tuned(screened)
        say(ranks, f"{choice.flags(tuning, 'chosen')}\n{choice.verdict(tuning)}")
    result = AnalysisFile(
        ensemble,
        job.holdings,
        job.settings,
        job.observations,
        files.increments,
        with_state=bool(files.output),
    )
    flush_every = -(-len(stream.holdings) // _FLUSHES)
    attrs = _attributes(job) | {"sound_members": len(screened.sound)}
    with (
        job.phase("write"),
        _restarts(job, stream) as restarts,
        result.writing(
            job.output,
            attrs,
            overwrite=files.overwrite,
            compress=files.compress,
            scattered=len(stream.holdings) > 1,
        ) as output,
    ):

        @contextmanager
        def written(piece: Piece) -> Iterator[None]:
            holdings = stream.holdings[piece.number]
            with job.phase("write"):
                result.write_forecast(output, holdings, piece.state, screened.sound)
            yield
            with job.phase("write"):
                result.write_analysis(output, holdings, piece.state, stream.decoded.copies)
            if restarts is not None:
                with job.phase("write back"):
                    restarts.write(holdings, piece.state, flush=(piece.number + 1) % flush_every == 0)

        with job.phase("analyse"):
            how = {"cycle": files.cycle, "inflation": job.inflation, "detailed": True}
            report = screened.run(job.settings, written, **how)
        result.write_rest(output, report)
        if restarts is not None:
            with job.phase("write back"):
                restarts.close()
        stream.decoded.discard()
    say(ranks, summary.outcome(job.partition, job.observations, report, job.seconds))
    copies = [f"a copy of each forecast file in {files.write_back}"] * (restarts is not None)
    say(ranks, summary.section("wrote", [job.output, *copies]))
    job.warnings += report.warnings
    counts = (result.beyond, Counter[str]() if restarts is None else restarts.beyond)
    in_output, in_copies = (sum(ranks.gather(own), Counter[str]()) for own in counts)
    for name, count in sorted((in_output | in_copies).items()):
        job.warnings.append(
            f"{count:,} values of {name} lay beyond what its packing or valid range allows, and were set "
            "to the nearest value that it does. Only a forecast with a wider range can keep them."
        )
    if files.output and result.left_out:
        job.warnings.append(
            f"The output lacks {', '.join(result.left_out)}: it holds no groups, no records, and nothing "
            "that only some members have. The copies of --write-back keep everything."
        )
    if result.of_first:
        job.warnings.append(
            f"The members differ in {', '.join(result.of_first)}, and the output has the first member's. "
            "The copies of --write-back keep each member's own."
        )


@contextmanager
def _restarts(job: Job, stream: Stream) -> Iterator[Restarts | None]:
    """They get their names when the block ends well."""
    files = job.files
    if files.write_back is None:
        yield None
        return
    bounds = () if files.increments else job.settings.bounds
    restarts = Restarts(
        job.ranks, job.ensemble, files.write_back, bounds, files.increments, stream.decoded.copies
    )
    try:
        with job.phase("write back"):
            restarts.begin()
        yield restarts
        with job.phase("write back"):
            restarts.publish(files.overwrite)
    finally:
        restarts.discard()


def _attributes(job: Job) -> dict[str, Any]:
    """The forecast's own, but not what an earlier output of ours said about its own making."""
    attrs, found = job.ensemble.attrs, job.ensemble.understanding
    if "mpienkpf_version" in attrs:
        ours = {"format_version", "mpienkpf_version", "chosen"}.union(*map(options_of, TABLES))
        attrs = {key: attrs[key] for key in attrs if key not in ours and attrs.get("kind") == "analysis"}
    sites, choices = job.schema.sets[0].sites, job.choices
    rings = [dim for dim, ring in zip(sites.dims, sites.periodic, strict=True) if ring]
    return {
        **attrs,
        "kind": "analysis" if job.files.output else DIAGNOSTICS,
        "forecast": shlex.join(str(part.path) for part in job.ensemble.parts),
        "obs": shlex.join(job.files.obs),
        "history": shlex.join(job.files.history) or "none",
        "increments": int(job.files.increments),
        "chosen": " ".join(job.wishes.open) or "none",
        "member_dim": found.member_dim,
        "variables": " ".join(found.fields),
        "geometry": sites.kind,
        "horizontal": ",".join(found.coordinates),
        "model": found.model,
        "grid": shlex.join(choices.grid) or "none",
        "mask": ",".join(choices.mask) or "none",
        "vertical_coordinate": ",".join(choices.vertical_coordinate) or "none",
        "derive": "; ".join(map("=".join, choices.derive)) or "none",
        "vertical_dim": ",".join(job.choices.vertical_dim) or "none",
        "periodic": ",".join(rings) or "none",
        "time": " ".join(job.choices.time) or "all",
        "cycle": job.files.cycle,
        "inflation_from": job.files.inflation_from or "none",
        **job.options.described(),
        **job.settings.described(),
    }
