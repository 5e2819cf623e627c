"""Each script in slurm/, as it is, under a real sbatch, with awkward names for every path."""

import csv
import shutil
import time

import h5py
import launch
import numpy as np
import pytest

from mpienkpf.cli.main import main

pytestmark = pytest.mark.slurm
ODD = """it's a "b" $HOME [*]"""
RUN = """\
members = 10
cycles = {cycles}
[model]
name = "{model}"
[observations]
interval = 0.1
error = 1.0
[filter]
method = "naive-lenkpf"
radius = 4
"""
# Holds the run in its fifth forecast until the signal comes, so that it always comes mid-run.
GATED_MODEL = """\
import pathlib, time
from mpienkpf.cli.signals import stop_requested
from mpienkpf.models.lorenz96 import Lorenz96

class Gated:
    def __init__(self):
        self.model, self.forecasts = Lorenz96(), 0

    def __getattr__(self, name):
        return getattr(self.model, name)

    def step(self, state, steps, patch):
        self.forecasts += steps.start == 0 and state.shape[-1] > 1
        while self.forecasts == 5 and pathlib.Path("hold").exists() and not stop_requested():
            pathlib.Path("held").touch()
            time.sleep(0.05)
        return self.model.step(state, steps, patch)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / ODD).mkdir()
    monkeypatch.chdir(tmp_path / ODD)
    return tmp_path / ODD


@pytest.fixture
def sample(folder):
    assert main(["sample", "--output", ODD]) == 0
    return [f"{ODD}/forecast.nc", "--obs", f"{ODD}/obs.csv", "--radius", "800km"]


def read(path, name):
    with h5py.File(path) as file:
        return file[name][...]


def test_analyse(slurm, folder, sample):
    job = slurm.submit(folder, "analyse.sbatch", *sample, "--output", f"{ODD}.h5")
    assert main(["analyse", *sample, "--output", "alone.h5"]) == 0
    slurm.finish(folder, job)
    np.testing.assert_array_equal(read(f"{ODD}.h5", "rain"), read("alone.h5", "rain"))


def test_srun_without_mpi_is_refused(slurm, folder, sample):
    job = slurm.submit(folder, "analyse.sbatch", *sample, "--output", "a.h5", env={"SLURM_MPI_TYPE": "none"})
    assert slurm.finish(folder, job, "FAILED").count("Wrong launcher") == 1
    assert not (folder / "a.h5").exists()


def test_scaling(slurm, folder, sample):
    slurm.finish(folder, slurm.submit(folder, "scaling.sbatch", f"{ODD} times", *sample))
    rows = list(csv.DictReader((folder / f"{ODD} times/scaling.csv").read_text().splitlines()))
    assert [row["ranks"] for row in rows] == ["1", "2"]
    one, two = (float(row["seconds"]) for row in rows)
    assert float(rows[1]["speed_up"]) == pytest.approx(one / two, rel=0.1)


@pytest.mark.slow
def test_run_through_signal_requeue_and_completion(slurm, folder):
    (folder / "gated.py").write_text(GATED_MODEL)
    (folder / f"{ODD}.toml").write_text(RUN.format(cycles=300, model="gated:Gated"))
    launch.mpienkpf(None, "run", f"{ODD}.toml", "--output", "unbroken.h5", cwd=folder)
    (folder / "hold").touch()
    job = slurm.submit(folder, "run.sbatch", f"{ODD}.toml", "--output", f"{ODD}.h5")
    slurm.until("the run is under way", (folder / "held").exists)
    # SLURM itself sends the script's --signal once the limit is near, but looks only every 30 s.
    slurm.run("scontrol", "update", f"jobid={job}", "TimeLimit=4")
    slurm.until("the job is requeued", lambda: "Restarts=0" not in slurm.run("scontrol", "show", "job", job))
    assert not (folder / f"{ODD}.h5").exists()
    (folder / "hold").unlink()
    slurm.run("scontrol", "update", f"jobid={job}", "TimeLimit=60", check=False)

    def ended():
        # SLURM mostly keeps a requeued job waiting for 120 s, and sometimes restarts it at once.
        if slurm.states(job) == {"PENDING"}:
            time.sleep(4)  # The two lives of a job must not share a second.
            slurm.run("scontrol", "update", f"jobid={job}", "TimeLimit=60", "StartTime=now", check=False)
        return (folder / f"{ODD}.h5").exists()

    slurm.until("the second life ends", ended)
    assert "Resuming after cycle" in slurm.finish(folder, job)
    for name in ("x", "scores/rmse"):
        np.testing.assert_array_equal(read(f"{ODD}.h5", name), read("unbroken.h5", name))


def test_a_cancelled_run_stays_cancelled(slurm, folder):
    (folder / "gated.py").write_text(GATED_MODEL)
    (folder / "run.toml").write_text(RUN.format(cycles=300, model="gated:Gated"))
    (folder / "hold").touch()
    job = slurm.submit(folder, "run.sbatch", "run.toml")
    slurm.until("the run is under way", (folder / "held").exists)
    slurm.run("scancel", job)
    slurm.finish(folder, job, "CANCELLED")


@pytest.mark.slow
def test_sweep_array_merges(slurm, folder):
    grid = "[sweep]\nseeds = 2\n[sweep.grid]\nfilter.radius = [3, 5]\n"
    (folder / f"{ODD}.toml").write_text(RUN.format(cycles=10, model="lorenz96") + grid)
    job = slurm.submit(folder, "sweep.sbatch", f"{ODD}.toml", f"{ODD}.h5", options=["--array=1-2"])
    assert main(["sweep", f"{ODD}.toml", "--output", "alone.h5"]) == 0
    slurm.finish(folder, job)
    np.testing.assert_array_equal(read(f"{ODD}.h5", "rmse"), read("alone.h5", "rmse"))
    assert not list(folder.glob("*tally*"))


@pytest.mark.slow
def test_cycle_around_the_toy_model(slurm, folder):
    model = shutil.copy(launch.TESTS.parent / "slurm/toy_model.py", folder / f"{ODD}.py")
    launch.python(None, model, "--prepare", ODD, 2, cwd=folder)
    flags = ["--periodic", "site", "--method", "letkf", "--radius", "8", "--inflation", "adaptive"]
    for cycles in (1, 2):
        job = slurm.submit(folder, "cycle.sbatch", ODD, cycles, *flags, env={"MODEL": str(model)})
        log = slurm.finish(folder, job)
    assert "2/analysis.h5" in log and "1/restart" not in log  # The second job did only the second cycle.
    assert "2 analyses, cycles 1 to 2" in (folder / ODD / "report.html").read_text()

    def error(stage):
        members = [read(path, "x") for path in (folder / ODD / stage).iterdir()]
        assert len(members) == 10
        return np.std(np.mean(members, axis=0) - read(f"{ODD}/truth/{stage[0]}.nc", "x"))

    assert error("2/restart") < error("2/forecast") < error("1/forecast")


@pytest.mark.slow
def test_cycle_with_two_passes(slurm, folder):
    model = launch.TESTS.parent / "slurm/toy_model.py"
    launch.python(None, model, "--prepare", "toy", 1, cwd=folder)
    flags = ["--periodic", "site", "--method", "letkf", "--inflation", "1.1", "--radius", "8"]
    job = slurm.submit(folder, "cycle.sbatch", "toy", 1, *flags, env={"MODEL": str(model), "PASSES": "2"})
    slurm.finish(folder, job)

    def error(stage):
        members = [read(path, "x") for path in (folder / "toy/1" / stage).iterdir()]
        return np.std(np.mean(members, axis=0) - read("toy/truth/1.nc", "x"))

    assert error("restart") < error("forecast") < error("pass1/forecast")
    for output, inflation in (("pass1/analysis.h5", 1), ("analysis.h5", 1.1)):
        with h5py.File(folder / "toy/1" / output) as file:
            assert (file.attrs["obs_weight"], file.attrs["inflation"]) == (0.5, inflation)
