"""Runs on real ranks: the same bits on any number, and failures that end the whole job."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from launch import ENVIRONMENT, MPIRUN, TESTS, finish, mpienkpf, python, start
from run_cases import EXAMPLES, RING, assert_same_bits, layers, write_config

from mpienkpf.cli.main import main

pytestmark = pytest.mark.mpi

WIDE_RING = RING | {"sites": 200}  # so that only one of two ranks sees the troubled row


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_alike_on_any_ranks(cases, *more):
    configs = [*(write_config(".", f"{name}.toml", **changes) for name, changes in cases.items()), *more]
    python(5, TESTS / "runs" / "on_any_ranks.py", *configs, timeout=200)
    for config in configs:
        assert main(["run", config]) == 0
        for ranks in (2, 3, 5):
            assert_same_bits(f"{config.stem}.h5", f"{config.stem}-{ranks}.h5")


def test_any_ranks_give_the_same_bits():
    deep = {"model": {"sites": 131}, "observations": {"interval": 0.5}, "filter": {"inflation": "adaptive"}}
    cases = {
        "deep_halo": deep | {"cycles": 6, "free": True, "save_every": 2, "initial_spread": 1},
        "empty_slabs": {"cycles": 4, "model": {"sites": 4}, "filter": {"method": "letkf"}},
        "thin_slabs": layers(model={"rows": 9}),
    }
    assert_alike_on_any_ranks(cases, EXAMPLES / "channel.toml")


@pytest.mark.slow
def test_any_ranks_give_the_same_bits_for_other_methods_and_observations():
    assert main(["run", write_config(".", "start.toml", model={"sites": 90})]) == 0
    rows = (f"{0.1 * (row % 7):.1f},{row * 0.83:.2f},x,{row % 5},1.5\n" for row in range(100))
    Path("obs.csv").write_text("time,site,variable,value,error\n" + "".join(rows))
    real = {"file": "obs.csv", "stride": None, "error": None}
    cases = {
        "real": {"initial": "start.h5", "observations": real, "filter": {"inflation": "adaptive"}},
        "outlier": {"filter": {"outlier": 2}},
        **{method: {"filter": {"method": method}} for method in ("naive-lenkpf", "lenkf", "lpf")},
        **{method: {"filter": {"method": method, "radius": None}} for method in ("enkpf", "enkf", "pf")},
    }
    cases = {name: {"cycles": 6, "model": {"sites": 90}} | case for name, case in cases.items()}
    cases["walls"] = layers(model={"rows": 14, "periodic": False}, observations={"error": {"wind": 1}})
    cases["few_rows"] = layers(model={"rows": 3}, checkpoint_every=1, free=True)
    assert_alike_on_any_ranks(cases)


@pytest.mark.slow
def test_any_ranks_give_the_same_bits_with_passes():
    ring = {"cycles": 4, "passes": 2, "model": {"sites": 90}}
    cases = {
        "fixed": ring | {"filter": {"inflation": "adaptive"}},
        "tables": ring | {"filter": {"outlier": 2}},
    }
    cases["shallow_water"] = {
        "cycles": 2,
        "passes": 2,
        "model": {"name": "shallow-water", "sites": None, "cells": 20, "spin_up": 20},
        "observations": {"interval": 4500, "error": {"h": 1}},
        "filter": {"method": "hybrid", "radius": "400km"},
    }
    assert_alike_on_any_ranks(cases)


def test_a_signal_to_one_rank_stops_all_at_a_checkpoint():
    config = write_config(".", model=WIDE_RING, cycles=30, save_every=4)
    done = mpienkpf(2, "run", config, env={"TROUBLE": "SIGUSR1:8"}, status=75)
    assert done.stdout.count("Stopped after cycle 8 of 30") == 1
    assert main(["run", config, "--resume"]) == main(["run", config, "--output", "whole.h5"]) == 0
    assert_same_bits("config.h5", "whole.h5")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ("raise:5", "in cycle 5: `step` raised ArithmeticError: the solver gave up"),
        ("nan:5", "blew up in cycle 5"),
    ],
)
def test_a_model_that_fails_on_one_rank_ends_the_job(trouble, words):
    config = write_config(".", model=WIDE_RING, cycles=10**9, checkpoint_every=3)
    done = mpienkpf(2, "run", config, env={"TROUBLE": trouble}, status=1, timeout=40)
    assert done.stderr.count(words) == 1 and "Traceback" not in done.stderr
    assert not Path("config.h5").exists()
    assert main(["run", config, "--resume", "--cycles", 6]) == 0


@pytest.mark.slow
def test_a_live_job_holds_the_lock_and_a_dead_one_does_not(capsys):
    config = write_config(".", model=RING, checkpoint_every=3)
    first = start(None, "-m", "mpienkpf", "run", config, env={"TROUBLE": "wait:5"})
    try:
        while first.poll() is None and not Path("waiting").exists():
            time.sleep(0.05)
        assert main(["run", config, "--resume"]) == 2
        assert f"Another job (process {first.pid} " in capsys.readouterr().err
    finally:
        os.kill(first.pid, signal.SIGKILL)
        finish(first)
    assert main(["run", config, "--resume"]) == 0
    assert "Resuming after cycle 3" in capsys.readouterr().out


@pytest.mark.slow
def test_a_disk_that_fills_or_is_read_only():
    private = ["unshare", "--mount", "sh", "-c"]
    Path("disk").mkdir()
    if not shutil.which("unshare") or subprocess.run([*private, "mount -t tmpfs small disk"]).returncode:
        pytest.skip("cannot mount a small disk here")
    config = write_config(".", model=WIDE_RING, cycles=30, save_every=1, checkpoint_every=5)
    script = """mount -t tmpfs -o size=400k small disk
        "$@"; echo status $? $(ls -A disk) >&2
        mount -o remount,ro disk; "$@"; echo status $? >&2
        mount -o remount,rw,size=4m disk; "$@" && cp disk/out.h5 ."""
    command = [MPIRUN, "-n", "2", sys.executable, "-m", "mpienkpf", "run", config, "--output", "disk/out.h5"]
    done = subprocess.run(
        [*private, script, "sh", *command, "--resume"],
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
        timeout=150,
    )
    assert done.stderr.count("the disk is full") == 1 and "status 1 out.h5.checkpoints\n" in done.stderr
    assert done.stderr.count("Read-only file system") == 1 and "status 2" in done.stderr
    assert "Resuming after cycle" in done.stdout
    assert main(["run", config]) == 0
    assert_same_bits("out.h5", "config.h5")


@pytest.mark.slow
def test_seeded_kills_lose_nothing():
    done = python(None, TESTS.parent / "scripts" / "kill_runs.py", "--kills", 5, "--seed", 1, timeout=200)
    assert "Nothing was lost" in done.stdout and "5 kills" in done.stdout
