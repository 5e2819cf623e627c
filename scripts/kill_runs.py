"""Kill a run with SIGKILL again and again, and check that it loses nothing.

Each launch resumes the run on 1 to 3 ranks. Then one rank or all of them are killed, at a random moment or
while a file is being written. After each kill the newest checkpoint must be sound and no older than before,
with every saved cycle as in a run never stopped; each run that gets to its end must match that run in every
bit. The writer is the one that this Python's h5py implies. Needs Linux.
"""

import argparse
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

from mpienkpf.io.safety.sealed import intact, sealed_in
from mpienkpf.parallel.ranks import Ranks

CONFIG = """
cycles = 120
members = 10
free = true
save_every = 4
checkpoint_every = 10
[model]
name = "lorenz96"
sites = 200
[observations]
interval = 0.2
stride = 2
error = 0.7
[filter]
radius = 6
inflation = "adaptive"
"""
PATIENCE = 60  # seconds


def require(condition: object, failure: str) -> None:
    if not condition:
        sys.exit(f"FAILED: {failure}")


def launch(folder: Path, output: str, ranks: int) -> subprocess.Popen:
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    mpirun = shutil.which("mpirun", path=search) or "mpirun"
    command = [sys.executable, "-m", "mpienkpf", "run", "config.toml", "--output", output, "--resume"]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen([mpirun, "-n", str(ranks), *command], cwd=folder, text=True, **pipes)


def leaves(process: int) -> list[int]:
    """The descendants of a launcher that have none of their own: its ranks."""
    children = []
    for listing in Path(f"/proc/{process}/task").glob("*/children"):
        with suppress(OSError):
            children += map(int, listing.read_text().split())
    return [leaf for child in children for leaf in leaves(child) or [child]]


def contents(path: Path) -> dict[str, np.ndarray]:
    found = {}
    with h5py.File(path, "r") as file:
        file.visititems(lambda k, v: found.update({k: v[...]}) if isinstance(v, h5py.Dataset) else None)
    return found


def same(one: np.ndarray, other: np.ndarray) -> bool:
    return one.shape == other.shape and one.tobytes() == other.tobytes()


def checkpointed(folder: Path, reference: dict[str, np.ndarray]) -> int:
    """Check all that is on disk against the reference, and return the cycle of the newest checkpoint."""
    for path in sealed_in(folder, ""):
        require(intact(Ranks(), path), f"{path} is damaged")
    states = [int(contents(path)["saved_cycle"][-1]) for path in sealed_in(folder, "state-")]
    newest = max(states, default=0)
    stretches = [contents(path) for path in sealed_in(folder, "cycles-")]
    counts = {"x": np.count_nonzero(reference["saved_cycle"] <= newest), "scores/rmse": newest}
    for name, count in counts.items() if newest else ():
        kept = np.concatenate([stretch[name] for stretch in stretches])
        require(same(kept[:count], reference[name][:count]), f"{name} is not as it was up to cycle {newest}")
    return newest


def check_output(path: Path, reference: dict[str, np.ndarray]) -> None:
    found = contents(path)
    require(found.keys() == reference.keys(), f"{path} has other variables")
    for name, values in reference.items():
        require(same(found[name], values), f"{name} differs from the run that was never stopped")


def unfinished(folder: Path) -> list[str]:
    names = []
    for place in (folder, folder / "killed.h5.checkpoints"):
        with suppress(OSError):
            names += [name for name in os.listdir(place) if name.endswith(".partial")]
    return names


def kill_once(folder: Path, chance: random.Random, seconds: float) -> str | None:
    """Returns whom it killed, or None if the run ended first."""
    ranks, everyone, in_a_write = chance.choice([1, 2, 2, 3]), chance.random() < 0.5, chance.random() < 0.5
    delay, lag, victim = chance.uniform(0, seconds / 2), chance.uniform(0, 0.01), chance.randrange(ranks)
    job = launch(folder, "killed.h5", ranks)
    assert job.stdout
    first_line = job.stdout.readline()  # the ranks are up
    processes = leaves(job.pid)
    time.sleep(delay)
    while in_a_write and job.poll() is None and not unfinished(folder):
        time.sleep(0.001)
    time.sleep(lag)
    victims = processes if everyone else processes[victim : victim + 1]
    for process in set(victims) & set(leaves(job.pid)):
        with suppress(ProcessLookupError):
            os.kill(process, signal.SIGKILL)
    try:
        said = first_line + job.communicate(timeout=PATIENCE)[0]
    except subprocess.TimeoutExpired:
        job.terminate()
        sys.exit(f"FAILED: the job still runs {PATIENCE} s after the kill")
    require(" sites: " in said or "is finished" in said, f"the run did not resume:\n{said}")
    require("damaged" not in said, f"a checkpoint was damaged:\n{said}")
    return None if job.returncode == 0 else "all ranks" if len(victims) == ranks else "one rank of several"


def finish(folder: Path, output: str, ranks: int) -> float:
    """Run to the end, and return how long the cycles took."""
    job = launch(folder, output, ranks)
    assert job.stdout
    said, began = job.stdout.readline(), time.monotonic()
    said += job.communicate(timeout=PATIENCE)[0]
    require(job.returncode == 0, f"the run failed:\n{said}")
    return time.monotonic() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", help="where to work; default: the system's temporary folder")
    arguments = parser.parse_args()
    chance, counts = random.Random(arguments.seed), Counter[str]()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as scratch:
        folder = Path(scratch)
        output, checkpoints = folder / "killed.h5", folder / "killed.h5.checkpoints"
        (folder / "config.toml").write_text(CONFIG)
        seconds = finish(folder, "reference.h5", 1)
        reference, newest = contents(folder / "reference.h5"), 0
        while counts["kills"] < arguments.kills:
            if victim := kill_once(folder, chance, seconds):
                counts.update(["kills", f"of {victim}", *["in a write"] * bool(unfinished(folder))])
            before, newest = newest, checkpointed(checkpoints, reference)
            require(output.exists() or newest >= before, f"the checkpoint of cycle {before} is lost")
            if output.exists():
                check_output(output, reference)
            if not victim or counts["kills"] == arguments.kills:
                if victim:
                    finish(folder, output.name, 2)
                check_output(output, reference)
                output.unlink()
                require(len(os.listdir(folder)) == 2, f"left behind: {os.listdir(folder)}")
                counts["runs resumed to the same bits"] += before > 0 or newest > 0
                newest = 0
    print(f"Writer: {'parallel HDF5' if h5py.get_config().mpi else 'MPI-IO'}. Nothing was lost.")
    print(", ".join(f"{count} {what}" for what, count in counts.items()))


if __name__ == "__main__":
    main()
