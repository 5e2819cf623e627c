"""Checkpoints, on one rank."""

import errno
import fcntl
import os
import shutil
import threading
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from run_cases import RING, assert_same_bits, contents, write_config

from mpienkpf.cli.main import main
from mpienkpf.experiments import job, records
from mpienkpf.io.safety import atomic
from mpienkpf.io.safety.lock import locked
from mpienkpf.parallel.ranks import Ranks

FOLDER = Path("config.h5.checkpoints")
STORED = Path(__file__).parent / "format1"
BASE = {"model": RING, "free": True, "burn_in": 2, "save_every": 4, "checkpoint_every": 3, "cycles": 14}


def run(*flags, trouble=":0", **changes):
    config = write_config(".", **BASE | {"filter": {"inflation": "adaptive"}} | changes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TROUBLE", trouble)
        return main(["run", config, *flags])


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """The output of a run never stopped, and the checkpoints of one stopped after cycle 9."""
    folder = tmp_path_factory.mktemp("prepared")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert run("--output", "whole.h5", checkpoint_every=None) == 0
        assert run(trouble="SIGUSR1:9") == 75
    return folder


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def stopped(prepared):
    shutil.copytree(prepared / FOLDER, FOLDER)


@pytest.fixture
def resumes(prepared):
    def check(**changes):
        assert run("--resume", **changes) == 0
        found, whole = contents("config.h5"), contents(prepared / "whole.h5")
        # The header repeats the config, with its checkpoint_every.
        assert_same_bits(
            *({k: v for k, v in c.items() if k[8:] not in ("header", "byte")} for c in (found, whole))
        )
        assert sorted(os.listdir()) == ["config.h5", "config.toml"]

    return check


def damage(pattern, how="flip"):
    (path,) = FOLDER.glob(pattern)
    data = bytearray(path.read_bytes())
    data[-100] ^= 1
    path.unlink()
    if how != "remove":
        path.write_bytes({"flip": data, "cut": data[:1000], "empty": b""}[how])


def test_one_command_line_serves_from_start_to_end(resumes, capsys):
    assert run("--resume", trouble="SIGTERM:1") == 75
    assert "Stopped after cycle 1 of 14" in capsys.readouterr().out
    assert run("--resume", trouble="SIGUSR1:8") == 75
    assert not Path("config.h5").exists() and len(list(FOLDER.glob("state-*"))) == 2
    resumes(checkpoint_every=5)
    assert "Resuming after cycle 8" in capsys.readouterr().out
    before = os.stat("config.h5")
    resumes()
    assert "is finished" in capsys.readouterr().out
    assert (before.st_ino, before.st_mtime_ns) == (
        os.stat("config.h5").st_ino,
        os.stat("config.h5").st_mtime_ns,
    )


def test_long_series_are_copied_in_parts(stopped, resumes, monkeypatch):
    monkeypatch.setattr(records, "_HELD_CYCLES", 4)
    resumes()


def test_checkpoints_come_by_the_clock_too(monkeypatch):
    monkeypatch.setattr(job, "_CHECKPOINT_SECONDS", 0)
    assert run(trouble="raise:5", checkpoint_every=None) == 1
    assert list(FOLDER.glob("state-0000000004.*"))


def test_a_finished_run_takes_more_cycles_but_not_fewer(resumes, capsys):
    assert run(cycles=5) == 0
    assert run("--resume", cycles=4) == 2
    assert "cycles is 4, but 5 are done" in capsys.readouterr().err
    assert run("--resume", cycles=7, checkpoint_every=None) == 0
    assert run("--resume", trouble="SIGTERM:12") == 75
    assert len(contents("config.h5")["scores/rmse"]) == 7
    resumes()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"seed": 2}, "seed was 0 and is now 2"),
        ({"filter": {"inflation": "adaptive", "radius": 5}}, "filter.radius was 4.0 and is now 5.0"),
        ({"model": RING | {"halo": 3}}, "model.halo was 2"),
        ({"observations": {"error": 0.8}}, "observations.error"),
        ({"save_every": 2}, "save_every"),
    ],
)
def test_a_change_that_matters_is_refused_by_key(stopped, capsys, changes, words):
    before = sorted(FOLDER.iterdir())
    assert run("--resume", **changes) == 2
    assert words in capsys.readouterr().err and sorted(FOLDER.iterdir()) == before


def test_checkpoints_go_only_on_request(stopped, capsys):
    assert run() == 2
    assert "holds an unfinished run" in capsys.readouterr().err
    assert run("--overwrite", initial="missing.nc") == 2
    assert list(FOLDER.glob("state-*"))
    assert run("--overwrite", seed=5) == 0
    assert not FOLDER.exists()
    assert run(seed=5) == 2


def test_a_file_that_is_no_run_is_left_alone(capsys):
    Path("config.h5").write_text("precious")
    assert run("--resume") == 2
    assert "not the output of a run" in capsys.readouterr().err
    assert Path("config.h5").read_text() == "precious"


@pytest.mark.parametrize(
    ("pattern", "how"),
    [
        ("state-0000000009.*", "flip"),
        ("state-0000000009.*", "cut"),
        ("cycles-*-0000000009.*", "empty"),
        ("cycles-*-0000000009.*", "remove"),
    ],
)
def test_the_checkpoint_before_a_damaged_one_is_used(stopped, resumes, capsys, pattern, how):
    damage(pattern, how)
    resumes()
    said = capsys.readouterr()
    assert "checkpoint of cycle 9 is damaged" in said.err and "Resuming after cycle 6" in said.out


def test_a_damaged_first_checkpoint_means_starting_again(resumes, capsys):
    assert run(trouble="SIGTERM:3") == 75
    damage("state-*")
    resumes()
    assert "checkpoint of cycle 3 is damaged" in capsys.readouterr().err


def test_a_finished_output_stands_in_for_a_damaged_checkpoint(resumes, capsys):
    assert run(cycles=7) == 0
    assert run("--resume", trouble="SIGTERM:8") == 75
    damage("state-*")
    capsys.readouterr()
    resumes()
    assert "Resuming after cycle 7" in capsys.readouterr().out


def test_damage_to_all_checkpoints_is_not_papered_over(stopped, capsys):
    damage("cycles-0000000004-*")
    assert run("--resume") == 2
    assert "No checkpoint is usable: config.h5.checkpoints/cycles-0000000004" in capsys.readouterr().err


def test_a_second_job_is_refused(stopped, resumes, capsys):
    with locked(Ranks(), Path("config.h5")):
        assert run("--overwrite") == 2
    assert f"Another job (process {os.getpid()} " in capsys.readouterr().err
    resumes()


def test_an_unusable_folder_is_found_before_computing(capsys):
    Path("file").touch()
    for output in ("missing/out.h5", "file/out.h5"):
        assert run("--output", output, trouble="raise:0") == 2
        assert "Cannot write in the folder" in capsys.readouterr().err


@pytest.mark.parametrize("victim", ["cycles-0000000010", "state-0000000012", "config.h5"])
def test_a_full_disk_loses_nothing(stopped, resumes, capsys, victim):
    publish = atomic.publish

    def full(temporary, path, overwrite):
        if Path(path).name.startswith(victim):
            raise OSError(errno.ENOSPC, "No space left on device")
        publish(temporary, path, overwrite)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(atomic, "publish", full)
        assert run("--resume") == 1
    assert "the disk is full" in capsys.readouterr().err and not Path("config.h5").exists()
    resumes()


def test_the_cycles_before_a_blow_up_can_be_had(capsys):
    assert run(trouble="nan:8") == 1
    message = capsys.readouterr().err
    assert "blew up in cycle 8: the model's forecast" in message and not Path("config.h5").exists()
    assert run(*message.split("again with ")[1].rstrip(".\n").split(), trouble="nan:8") == 0
    assert np.isfinite(contents("config.h5")["x"]).all()


def test_a_stored_output_of_format_1_opens():
    root, scores = (xarray.load_dataset(STORED / "finished.h5", group=name) for name in ("/", "scores"))
    assert root.format_version == 1 and root.x.shape == (2, 6, 12) and scores.rmse.shape == (4,)


@pytest.mark.parametrize("output", ["finished.h5", "stopped.h5"])
def test_stored_files_of_format_1_resume(output, capsys):
    """Both have four cycles. Never write them anew: they stand for what users have on their disks."""
    shutil.copytree(STORED, ".", dirs_exist_ok=True)
    assert main(["run", "config.toml", "--output", output, "--resume"]) == 0
    assert "Resuming after cycle 4" in capsys.readouterr().out
    old, new = contents(STORED / "finished.h5"), contents(output)
    assert_same_bits(
        *({name: side[name][: len(old[name])] for name in ("x", "scores/rmse")} for side in (old, new))
    )
    assert new["scores/rmse.mean"] == pytest.approx(new["scores/rmse"].mean())
    assert new["scores/rank_histogram"].sum() == 6 * 12
    # The truth has gone on from the stored one, and the filter is still with it.
    assert main(["run", "config.toml", "--output", "anew.h5"]) == 0
    np.testing.assert_allclose(new["truth/x"], contents("anew.h5")["truth/x"], atol=1e-6)
    assert (new["scores/rmse"][4:] < 2 * old["scores/rmse"].max()).all()


def test_a_newer_format_is_refused(capsys):
    assert run(cycles=3) == 0
    with h5py.File("config.h5", "r+") as file:
        file.attrs["format_version"] = 99
    assert run("--resume") == 2
    assert "needs a newer mpienkpf" in capsys.readouterr().err


def test_a_run_goes_on_without_the_guard_if_it_began_so(tmp_path, monkeypatch, capsys):
    """With ess spelt out, a run stores the settings that were the default before the guard."""
    monkeypatch.chdir(tmp_path)
    assert run("--ess", "0.5,0.8", "--output", "whole.h5") == 0
    assert run("--ess", "0.5,0.8", trouble="SIGUSR1:4") == run("--resume", trouble="SIGUSR1:9") == 75
    assert run("--resume") == 0 and "without the guard" in capsys.readouterr().err
    assert_same_bits("config.h5", "whole.h5")
    assert run("--overwrite", trouble="SIGUSR1:4") == 75 and run("--resume", "--ess", "0.5,0.8") == 2


def test_the_lock_of_a_dying_job_is_waited_for():
    with Path("config.h5.lock").open("w") as dying:
        fcntl.flock(dying, fcntl.LOCK_EX)
        threading.Timer(0.1, fcntl.flock, (dying, fcntl.LOCK_UN)).start()
        with locked(Ranks(), Path("config.h5")):
            assert Path("config.h5.lock").read_text().startswith(f"process {os.getpid()} ")
