"""Jobs whose ranks talk over TCP, and share only some folders."""

import os
import time

import launch
import netCDF4
import numpy as np
import pytest
from run_cases import assert_same_bits, contents

from mpienkpf.cli.main import main

pytestmark = [pytest.mark.hosts, pytest.mark.slow]
BOTH = ("alpha", "beta")
MEMBERS = [f"m{member}.nc" for member in range(6)]
ANALYSE = ["analyse", *MEMBERS, "--obs", "obs.csv", "--radius", "6"]
RUN = ["run", "run.toml", "--resume", "--output"]
CONFIG = """\
cycles = 1000000
members = 12
save_every = 2
checkpoint_every = 3
model = {name = "lorenz96", sites = 120}
observations = {error = 1.0, interval = 0.1}
filter = {radius = 5, inflation = "adaptive"}
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)
    for name in MEMBERS:
        with netCDF4.Dataset(name, "w") as file:
            file.createDimension("y", 31), file.createDimension("x", 400)
            file.createVariable("t", "f8", ("y", "x"))[:] = random.normal(size=(31, 400))
    rows = random.uniform([0, 0, -1], [30, 399, 1], (2000, 3))
    (tmp_path / "obs.csv").write_text("y,x,value,error\n" + "".join(f"{y},{x},{v},1\n" for y, x, v in rows))
    (tmp_path / "run.toml").write_text(CONFIG)
    return tmp_path


def test_an_analysis_and_its_restarts_have_the_bits_of_one_host(hosts, folder):
    report = hosts.run(BOTH, folder, "check").stdout
    assert "2, on 2 node(s)" in report and "Everything works." in report
    before = hosts.carried()
    hosts.run([*BOTH, "alpha"], folder, *ANALYSE, "--output", "two.h5", "--write-back", "two")
    # More than the launcher's own talk: at the least, a row of the ensemble.
    assert hosts.carried() - before > 8 * 400 * len(MEMBERS)
    assert main([*ANALYSE, "--output", "one.h5", "--write-back", "one"]) == 0
    assert_same_bits(contents("two.h5"), contents("one.h5"))
    assert sorted(os.listdir("two")) == MEMBERS
    for name in MEMBERS:
        assert_same_bits(contents(f"two/{name}"), contents(f"one/{name}"))
        assert (contents(f"two/{name}")["t"] != contents(name)["t"]).mean() > 0.9


@pytest.mark.parametrize("place", ["output", "write-back", "checkpoints", "check"])
def test_a_folder_of_one_host_is_refused_before_any_work(hosts, folder, place):
    (folder / "r.h5.checkpoints").symlink_to(hosts.local)
    words = {
        "output": [*ANALYSE, "--output", hosts.local / "a.h5"],
        "write-back": [*ANALYSE, "--output", "a.h5", "--write-back", hosts.local / "new" / "restart"],
        "checkpoints": [*RUN, "r.h5"],
        "check": ["check", hosts.local],
    }[place]
    before = sorted(os.listdir())
    message = hosts.run(BOTH, folder, *words, status=2).stderr
    assert message.count("do not share") == 1 and "rank 0 on alpha" in message and "1 on beta" in message
    assert sorted(os.listdir()) == before
    assert [hosts.on(name, "ls", "-A", hosts.local) for name in BOTH] == ["", ""]


def test_a_run_loses_the_host_of_rank_0_and_resumes(hosts, folder):
    def saved():
        states = folder.glob("two.h5.checkpoints/state-*.*.h5")
        return max((int(path.name.split(".")[0].removeprefix("state-")) for path in states), default=0)

    job, deadline = hosts.start(BOTH[::-1], folder, *RUN, "two.h5"), time.monotonic() + 100
    while saved() < 6:
        assert job.poll() is None and time.monotonic() < deadline, launch.finish(job, 1)
        time.sleep(0.02)
    assert "on beta" in (folder / "two.h5.lock").read_text()
    hosts.lose("beta")
    hosts.cancel_jobs("alpha")
    launch.finish(job)
    assert (folder / "two.h5.lock").exists() and not (folder / "two.h5").exists()
    done = saved()
    longer = ["--cycles", str(done + 7)]
    assert f"Resuming after cycle {done}." in hosts.run(["alpha"], folder, *RUN, "two.h5", *longer).stdout
    assert main([*RUN, "one.h5", *longer]) == 0
    assert_same_bits(contents("two.h5"), contents("one.h5"))
    assert [name for name in os.listdir() if "two.h5" in name] == ["two.h5"]
