"""A whole 3-D job as users run it, beside a copy of its files: 20 restarts, 200,000 observations, 2 ranks.

python scripts/benchmarks/weather.py FOLDER

It needs about 5 GB in the folder, and removes what it wrote.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from workloads import print_table, smooth  # isort: skip

import netCDF4
import numpy as np
from scipy.ndimage import map_coordinates

MEMBERS, LEVELS, SIDE, ROWS, NAMES = 20, 40, 300, 200_000, ("q", "t", "u", "v")
MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"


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


def timed(folder: Path, *commands: list[str]) -> tuple[float, str]:
    """The wall time, and the last line that was printed. What the commands wrote to `out` is removed."""
    (folder / "out").mkdir()
    subprocess.run(["sync"], check=True)
    start = time.perf_counter()
    printed = [
        subprocess.run(own, cwd=folder, check=True, capture_output=True, text=True).stdout for own in commands
    ]
    seconds = time.perf_counter() - start
    shutil.rmtree(folder / "out")
    return seconds, ("\n" + "".join(printed)).splitlines()[-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    with tempfile.TemporaryDirectory(dir=parser.parse_args().folder) as name:
        folder, files = Path(name), write_inputs(Path(name))
        ours, given = [MPIRUN, "-n", "2", sys.executable, "-m", "mpienkpf"], [*files, "--obs", "obs.csv"]
        flags = [
            "--radius",
            "10",
            "--vertical-radius",
            "5",
            "--output",
            "out/a.h5",
            "--write-back",
            "out/restart",
        ]
        copy = timed(folder, ["cp", *files, "out"], ["sync"])[0]
        analyse = timed(folder, [*ours, "analyse", *given, *flags])[0]
        tune, advice = timed(folder, [*ours, "tune", *given, "--picture", "out/tune.png"])
    print(advice)
    rows = {"`cp` and `sync`": copy, "`analyse`": analyse, "`tune`": tune}
    print_table(
        ["", "seconds", "copies", "analyses"],
        ([key, f"{own:.1f}", f"{own / copy:.1f}", f"{own / analyse:.2f}"] for key, own in rows.items()),
    )


if __name__ == "__main__":
    main()
