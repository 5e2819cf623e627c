import errno
import os
import random
import signal
import time
from contextlib import suppress

import launch
import pytest
from sweep_cases import CASES, TRIPWIRE, sweep, write_sweep

from mpienkpf.experiments.trials import Cycled
from mpienkpf.io.safety import atomic
from mpienkpf.io.safety.lock import locked
from mpienkpf.io.safety.sealed import sealed_in
from mpienkpf.io.sweep_file import read_sweep
from mpienkpf.parallel.ranks import Ranks

OFTEN = {"checkpoint_seconds": 0}


@pytest.fixture
def performed(monkeypatch):
    """The seed of each run that this process starts."""
    seeds, run = [], Cycled.run
    monkeypatch.setattr(
        Cycled, "run", lambda self, keys, seed, stop: seeds.append(seed) or run(self, keys, seed, stop)
    )
    return seeds


def stopped(folder, monkeypatch, trip="SIGUSR1:3:6", status=75, table=None):
    """A sweep that has ended after 14 of its 18 runs."""
    config, output = write_sweep(folder, table, model=TRIPWIRE), folder / "s.h5"
    monkeypatch.setenv("TRIP", trip)
    assert sweep(config, output, "--resume") == status
    monkeypatch.delenv("TRIP")
    assert not output.exists()
    return config, output


def checkpoints(output):
    return sealed_in(output.with_name(output.name + ".checkpoints"), "runs-")


@pytest.mark.parametrize(("trip", "status"), [("SIGUSR1:3:6", 75), ("SIGTERM:3:6", 75), ("raise:3:6", 1)])
def test_only_missing_runs_are_done(tmp_path, monkeypatch, capsys, uninterrupted, performed, trip, status):
    config, output = stopped(tmp_path, monkeypatch, trip, status)
    out, err = capsys.readouterr()
    assert "14 of 18 runs" in out + err
    assert status == 75 or ("members=6, seed 3" in err and "the solver gave up" in err)
    assert sweep(config, output) == 2 and "--resume" in capsys.readouterr().err
    performed.clear()
    assert sweep(config, output, "--resume") == 0
    assert performed == [3, 1, 2, 3] and output.read_bytes() == uninterrupted
    assert sorted(path.name for path in tmp_path.iterdir()) == ["s.h5", "sweep.toml"]
    written = output.stat().st_mtime_ns
    assert sweep(config, output, "--resume") == 0 and "rmse" in capsys.readouterr().out
    assert len(performed) == 4 and output.stat().st_mtime_ns == written


def test_a_changed_config_is_refused_by_key(tmp_path, monkeypatch, capsys):
    _, output = stopped(tmp_path, monkeypatch)
    for key, table, changes in [
        ("observations.error was 0.7 and is now 0.8", None, {"observations": {"error": 0.8}}),
        ("filter.radius was 4.0", {"grid": {"filter": {"radius": [2, 5]}}}, {}),
        ("sweep.seeds", {"seeds": 2}, {}),
        ("cycles was 12", None, {"cycles": 11}),
        ("filter.method was", {"cases": {"etkf": CASES["etkf"]}}, {}),
    ]:
        assert sweep(write_sweep(tmp_path, table, model=TRIPWIRE, **changes), output, "--resume") == 2
        assert key in capsys.readouterr().err
    assert read_sweep(checkpoints(output)[-1])[0].runs["finished"].sum() == 14


@pytest.mark.parametrize(
    ("table", "changes", "runs"),
    [({"seeds": 2}, {}, 6), ({"grid": {"filter": {"radius": [4]}}}, {}, 9), (None, {"cycles": 5}, 18)],
)
def test_a_finished_sweep_may_grow(tmp_path, uninterrupted, performed, table, changes, runs):
    output = tmp_path / "s.h5"
    assert sweep(write_sweep(tmp_path, table, model=TRIPWIRE, **changes), output) == 0
    performed.clear()
    assert sweep(write_sweep(tmp_path, model=TRIPWIRE), output, "--resume") == 0
    assert len(performed) == runs and output.read_bytes() == uninterrupted


def test_a_damaged_checkpoint_gives_way_to_the_one_before(tmp_path, monkeypatch, capsys, uninterrupted):
    config, output = stopped(tmp_path, monkeypatch, table=OFTEN)
    older, newest = checkpoints(output)
    sound = older.read_bytes()
    for path in (older, newest):
        path.write_bytes(path.read_bytes()[:-1])
    assert sweep(config, output, "--resume") == 2 and "No checkpoint" in capsys.readouterr().err
    older.write_bytes(sound)
    assert sweep(config, output, "--resume") == 0
    out, err = capsys.readouterr()
    assert "damaged" in err and "13 are done" in out and output.read_bytes() == uninterrupted


def test_a_full_disk_leaves_the_last_checkpoint(tmp_path, monkeypatch, capsys, uninterrupted):
    config, output, publish = write_sweep(tmp_path, OFTEN, model=TRIPWIRE), tmp_path / "s.h5", atomic.publish

    def fill_up(temporary, path, overwrite):
        if "05" in path.name:
            raise OSError(errno.ENOSPC, "full")
        publish(temporary, path, overwrite)

    with monkeypatch.context() as patch:
        patch.setattr(atomic, "publish", fill_up)
        assert sweep(config, output) == 1 and "the disk is full" in capsys.readouterr().err
    assert not output.exists()
    assert sweep(config, output, "--resume") == 0 and "3 are done" in capsys.readouterr().out
    assert output.read_bytes() == uninterrupted


def test_outputs_that_are_not_ours_to_write(tmp_path, capsys):
    config, output = write_sweep(tmp_path), tmp_path / "s.h5"
    with locked(Ranks(), output):
        assert sweep(config, output, "--resume") == 2 and "Another job" in capsys.readouterr().err
    assert sweep(config, tmp_path / "nowhere" / "s.h5") == 2
    assert sweep(config, config, "--overwrite") == 2
    output.write_text("precious")
    assert sweep(config, output) == 2 and sweep(config, output, "--resume") == 2
    assert output.read_text() == "precious"


def test_parts_merge_into_the_same_file(tmp_path, capsys, uninterrupted, performed):
    config, output = write_sweep(tmp_path, model=TRIPWIRE), tmp_path / "it's [a].h5"
    assert sweep(config, output, "--merge") == 2 and "no finished part" in capsys.readouterr().err
    assert sweep(config, output, "--part", "0/4") == 2
    performed.clear()
    for part in ("1/4", "4/4"):
        assert sweep(config, output, "--part", part) == 0
    assert sweep(config, output, "--merge") == 2 and "--part 2/4, 3/4" in capsys.readouterr().err
    for part in ("1/4", "2/4", "3/4"):
        assert sweep(config, output, "--part", part, "--resume") == 0
    assert sweep(write_sweep(tmp_path, model=TRIPWIRE, burn_in=1), output, "--merge") == 2
    assert "burn_in" in capsys.readouterr().err and not output.exists()
    assert sweep(write_sweep(tmp_path, model=TRIPWIRE), output, "--merge") == 0
    assert len(performed) == 18 and output.read_bytes() == uninterrupted


@pytest.mark.mpi
@pytest.mark.slow
def test_any_ranks_resume_after_a_signal_or_a_failure_on_one(tmp_path, uninterrupted):
    config, output = write_sweep(tmp_path, model=TRIPWIRE), tmp_path / "s.h5"
    command = ("sweep", config, "--output", output, "--resume")
    assert launch.mpienkpf(3, *command, env={"TRIP": "SIGUSR1:2:8"}, status=75).stdout.count("Stopped") == 1
    assert launch.mpienkpf(2, *command, env={"TRIP": "raise:3:6"}, status=1).stderr.count("raised") == 1
    assert read_sweep(checkpoints(output)[-1])[0].runs["finished"].sum() >= 10 and not output.exists()
    launch.mpienkpf(5, *command)
    assert output.read_bytes() == uninterrupted


@pytest.mark.mpi
@pytest.mark.slow
def test_kills_at_random_moments_lose_no_saved_run(tmp_path):
    config, output = write_sweep(tmp_path, OFTEN | {"seeds": 30}), tmp_path / "s.h5"
    chance, saved = random.Random(1), 0
    for ranks in (2, None, 3, None, 2):
        before = checkpoints(output)[-1:]
        job = launch.start(ranks, "-m", "mpienkpf", "sweep", config, "--output", output, "--resume")
        while job.poll() is None and (checkpoints(output)[-1:] == before or len(checkpoints(output)) < 2):
            time.sleep(0.01)
        time.sleep(chance.uniform(0, 0.15))
        holder = int((tmp_path / "s.h5.lock").read_text().split()[1])  # rank 0, which writes
        with suppress(ProcessLookupError):
            os.kill(holder, signal.SIGKILL)
        assert launch.finish(job).returncode != 0 and not output.exists()
        now = read_sweep(checkpoints(output)[-1])[0].runs["finished"].sum()
        assert now >= saved
        saved = now
    assert saved > 0
    assert sweep(config, output, "--resume") == sweep(config, tmp_path / "plain.h5") == 0
    assert output.read_bytes() == (tmp_path / "plain.h5").read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["plain.h5", "s.h5", "sweep.toml"]
