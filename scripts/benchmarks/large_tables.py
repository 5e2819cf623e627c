"""Large tables: how CPU time and peak memory grow with the rows, and fall with the ranks.

python scripts/benchmarks/large_tables.py [ROWS]

It needs about 11 GB of memory and 2 GB in the temporary folder for the default of 10 million rows.
"""

import contextlib
import io
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import netCDF4
import numpy as np
from launching import MPIRUN

MEMBERS, STEP = 4, 1.0
CAP = 8 * 2**30  # of a rank's data
LETKF = ["--method", "letkf", "--radius", "200km", "--thin", "100km"]


def write_forecast(path: Path) -> None:
    axes = {"lat": np.arange(-60, 61, STEP), "lon": np.arange(0, 360, STEP)}
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("member", MEMBERS)
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        field = file.createVariable("t", "f8", ("member", *axes))
        field[:], field.units = np.random.default_rng(0).normal(273.15, 1, field.shape), "K"


def write_table(path: Path, rows: int) -> None:
    """In random order, so that most rows must go to another rank."""
    random = np.random.default_rng(1)
    spans = {"lat": (-60, 60), "lon": (0, 360), "t": (-1, 1), "error": (1, 2)}
    columns = {name: random.uniform(*span, rows) for name, span in spans.items()}
    if path.suffix == ".csv":
        table = np.column_stack([*columns.values()])
        np.savetxt(path, table, "%.5f", ",", header="lat,lon,t (degC),error", comments="")
        return
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("row", rows)
        for name, values in columns.items():
            file.createVariable(name, "f8", "row")[:] = values
        file["t"].units = "degC"


def on_a_rank(words: list[str]) -> None:
    """Prints the most that any rank needed. Linux's VmHWM, unlike ru_maxrss, is not the parent's."""
    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    from mpi4py import MPI

    from mpienkpf.cli import analyse
    from mpienkpf.cli.main import parser_of
    from mpienkpf.io.forecast.choices import Choices
    from mpienkpf.io.forecast.survey import open_ensemble
    from mpienkpf.io.tables.options import TableOptions
    from mpienkpf.io.tables.read import read_shares
    from mpienkpf.io.tables.target import Target
    from mpienkpf.parallel.ranks import Ranks

    ranks, start = Ranks(MPI.COMM_WORLD), time.process_time()
    arguments = parser_of("analyse").parse(words)
    if arguments.output:
        with contextlib.redirect_stdout(io.StringIO()):
            analyse.run(arguments, ranks)
    else:
        found = open_ensemble(arguments.forecast, Choices(), ranks, True).understanding
        read_shares(arguments.obs, TableOptions(), Target.of(found), ranks)
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    needs = ranks.allgather([time.process_time() - start, int(peak) * 1024 / 1e6])
    if ranks.rank == 0:
        print(json.dumps(np.max(needs, axis=0).tolist()))


def measure(folder: Path, table: str, ranks: int, *flags: str) -> np.ndarray:
    words = [str(folder / "forecast.nc"), "--obs", str(folder / table), *LETKF, *flags]
    command = [MPIRUN, "-n", str(ranks), sys.executable, "-m", "mpi4py", __file__, "--rank", *words]
    return np.array(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))


def main(rows: int = 10**7) -> None:
    tables = {"few.nc": 100, "small.nc": rows // 10, "large.nc": rows, "small.csv": rows // 10}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_forecast(folder / "forecast.nc")
        for table, count in tables.items():
            write_table(folder / table, count)
        whole = ("--output", str(folder / "analysis.h5"), "--overwrite")
        cases = {
            (2, whole): ["small.nc", "large.nc"],
            (1, ()): ["large.nc", "small.csv"],
            (8, ()): ["large.nc", "small.csv"],
        }
        print("Of the rank that needs most, beyond what it needs for 100 rows.\n")
        print("| Work | Table | Rows | Ranks | CPU seconds | Peak MB |\n|---|---|---|---|---|---|")
        for (ranks, flags), own in cases.items():
            base = measure(folder, "few.nc", ranks, *flags)
            for table in own:
                seconds, megabytes = measure(folder, table, ranks, *flags) - base
                work = "Analysis" if flags else "Reading"
                print(
                    f"| {work} | {table} | {tables[table]:,} | {ranks} | {seconds:.1f} | {megabytes:.0f} |",
                    flush=True,
                )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--rank"]:
        on_a_rank(sys.argv[2:])
    else:
        main(*(int(float(word)) for word in sys.argv[1:]))
