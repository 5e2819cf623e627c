"""A whole 3-D job as users run it, beside a copy of its files: 20 restarts, 200,000 observations, 2 ranks.

python scripts/benchmarks/weather.py FOLDER [--repeats 3] [--many 64]

It needs about 3 GB in the folder, and removes what it wrote.
"""

import argparse
import hashlib
import itertools
import shutil
import statistics
import subprocess
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from workloads import print_table, smooth  # isort: skip

import netCDF4
import numpy as np
from launching import reported, watched
from scipy.ndimage import map_coordinates

MEMBERS, LEVELS, SIDE, ROWS, NAMES = 20, 40, 300, 200_000, ("q", "t", "u", "v")
VERTICAL = ["--vertical-radius", "5"]
JOBS = {
    "`analyse`": VERTICAL,
    "No vertical radius": [],
    "`--method letkf`": [*VERTICAL, "--method", "letkf"],
    "`--memory 400MB`": [*VERTICAL, "--memory", "400MB"],
}


def state(seed: int) -> np.ndarray:
    """(variable, level, y, x): a few smooth fields, mixed differently at each level and in each variable."""
    axis = np.arange(float(SIDE))
    fields = np.array([smooth(axis, axis, 8 * seed + mode) for mode in range(8)], np.float32)
    phase = np.arange(8) * (np.arange(LEVELS)[:, None] / 12 + np.arange(len(NAMES))[:, None, None])
    return np.tensordot(np.cos(phase).astype(np.float32) / 2, fields, 1)


def write_inputs(folder: Path) -> list[str]:
    files = [f"member_{member:02}.nc" for member in range(MEMBERS)]
    for member, name in enumerate(files):
        with netCDF4.Dataset(folder / name, "w") as file:
            for dim, size in (("level", LEVELS), ("y", SIDE), ("x", SIDE)):
                file.createDimension(dim, size)
            for variable, values in zip(NAMES, state(1 + member), strict=True):
                file.createVariable(variable, "f4", ("level", "y", "x"))[:] = values

    random = np.random.default_rng(0)
    places = random.uniform(0, [len(NAMES), LEVELS - 1, SIDE - 1, SIDE - 1], (ROWS, 4))
    places[:, 0] //= 1
    values = map_coordinates(state(0), places.T, order=1) + random.normal(size=ROWS)
    lines = (
        f"{NAMES[int(n)]},{z:.3f},{y:.3f},{x:.3f},{value:.4f},1\n"
        for (n, z, y, x), value in zip(places, values, strict=True)
    )
    (folder / "obs.csv").write_text("variable,level,y,x,value,error\n" + "".join(lines))
    return files


def empty(folder: Path) -> None:
    """Makes an empty folder `out`, and leaves nothing for the disk to do."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    (folder / "out").mkdir()
    subprocess.run(["sync"], check=True)


def copy(folder: Path, files: list[str]) -> float:
    start = time.perf_counter()
    for command in (["cp", *files, "out"], ["sync"]):
        subprocess.run(command, cwd=folder, check=True)
    return time.perf_counter() - start


def digest(folder: Path, files: list[str]) -> str:
    return "".join(hashlib.sha1((folder / "out" / name).read_bytes()).hexdigest() for name in files)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--repeats", type=int, default=3, help="The median time counts.")
    parser.add_argument("--many", type=int, default=64, help="The ranks whose processor time is summed.")
    asked = parser.parse_args()
    seconds, peaks, digests = defaultdict[str, list[float]](list), dict[str, str](), dict[str, str]()
    with tempfile.TemporaryDirectory(dir=asked.folder) as name:
        folder, files = Path(name), write_inputs(Path(name))
        given = [*files, "--obs", "obs.csv"]
        analyse = ["analyse", *given, "--radius", "10", "--write-back", "out"]
        for _, (job, flags) in itertools.product(range(asked.repeats), JOBS.items()):
            empty(folder)
            seconds["`cp` and `sync`"].append(copy(folder, files))
            empty(folder)
            took, each = watched(2, folder, *analyse, *flags)
            seconds[job].append(took)
            peaks[job], digests[job] = f"{max(each) / 1e6:.0f}", digest(folder, files)
        seconds["`tune`"].append(watched(2, folder, "tune", *given, "--picture", "out/tune.png")[0])
        summed = {}
        for ranks in (1, asked.many):
            empty(folder)
            summed[ranks] = sum(reported(ranks, "job_rank.py", *analyse, *VERTICAL, folder=folder))
            digests[f"{ranks} ranks"] = digest(folder, files)
    if len({digests[job] for job in digests if JOBS.get(job, VERTICAL) == VERTICAL or "memory" in job}) > 1:
        raise SystemExit("The restarts depend on the ranks or on the memory.")
    unit = statistics.median(seconds["`cp` and `sync`"])
    rows = (
        [
            job,
            f"{(own := statistics.median(times)):.1f}",
            f"{min(times):.1f} to {max(times):.1f}",
            f"{own / unit:.1f}",
            peaks.get(job, ""),
        ]
        for job, times in seconds.items()
    )
    print_table(["", "Seconds", "Range", "Copies", "Peak MB a rank"], rows)
    one, many = summed[1], summed[asked.many]
    print(f"Processor time outside MPI and start-up: {one:.1f} s on 1 rank, {many:.1f} s on {asked.many}.")


if __name__ == "__main__":
    main()
