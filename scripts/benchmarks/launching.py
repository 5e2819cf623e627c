"""Starts the benchmarks' MPI jobs."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

_SEARCH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
MPIRUN = shutil.which("mpirun", path=_SEARCH) or "mpirun"


def reported(ranks: int, program: str, *words: str, folder: Path | None = None) -> Any:
    """Runs a program of this folder, whose last line is JSON."""
    here = Path(__file__).absolute().parent
    command = [MPIRUN, "-n", str(ranks), sys.executable, "-m", "mpi4py", str(here / program), *words]
    path = os.pathsep.join(filter(None, [str(here), os.environ.get("PYTHONPATH")]))
    environment = {**os.environ, "PYTHONPATH": path}
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=environment, cwd=folder)
    return json.loads(done.stdout.splitlines()[-1])


def watched(ranks: int, folder: Path, *words: str, quiet: bool = True) -> tuple[float, list[int]]:
    """Runs mpienkpf. The wall time, and the ranks' peak resident memory as last seen."""
    command = [MPIRUN, "-n", str(ranks), sys.executable, "-m", "mpienkpf", *words]
    start, peaks = time.perf_counter(), dict[int, int]()
    job = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL if quiet else None)
    while job.poll() is None:
        with suppress(psutil.Error, OSError, IndexError):  # A rank may just have ended.
            if len(peaks) <= ranks:
                peaks |= {
                    child.pid: 0 for child in psutil.Process(job.pid).children(True) if child.pid not in peaks
                }
            for pid in peaks:
                peaks[pid] = int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
        time.sleep(0.05)
    if job.returncode:
        raise subprocess.CalledProcessError(job.returncode, command)
    return time.perf_counter() - start, sorted(peaks.values())[-ranks:]
