"""Which outputs are refused, and what happens to a file that is not finished."""

import os

import numpy as np
import pytest
from launch import python

from mpienkpf.errors import InputError, RunError
from mpienkpf.io.safety import atomic
from mpienkpf.io.writing.contents import Contents
from mpienkpf.io.writing.writer import check_output, create
from mpienkpf.parallel.ranks import Ranks


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "input.nc").write_text("input")
    (tmp_path / "old.h5").write_text("old")
    (tmp_path / "link.nc").symlink_to("input.nc")
    os.link("input.nc", "twin.nc")
    os.mkfifo("pipe")
    return tmp_path


@pytest.mark.parametrize(
    ("name", "overwrite", "message"),
    [
        ("old.h5", False, "give --overwrite"),
        ("./input.nc", True, "also an input"),
        ("link.nc", True, "also an input"),
        ("twin.nc", False, "also an input"),
        ("", True, "is empty"),
        (".", True, "is a folder"),
        ("new/", True, "is a folder"),
        ("pipe", True, "not a regular file"),
        ("absent/out.h5", False, "there is no folder"),
        ("x" * 300, False, "too long"),
    ],
)
def test_outputs_that_are_refused(folder, name, overwrite, message):
    before = sorted(os.listdir())
    with pytest.raises(InputError, match=message):
        check_output(Ranks(), name, overwrite=overwrite, inputs=["input.nc", "absent.csv"])
    assert sorted(os.listdir()) == before


def test_an_unwritable_folder_is_found_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    user = os.geteuid()
    tmp_path.chmod(0o555)
    monkeypatch.setattr(atomic, "real", lambda path: type(tmp_path)(path))  # The folders above are private.
    os.seteuid(user or 65534)  # Root may write anywhere.
    try:
        with pytest.raises(InputError, match="Permission denied"):
            check_output(Ranks(), "out.h5")
    finally:
        os.seteuid(user)


def test_a_failure_keeps_the_old_file(folder):
    before = sorted(os.listdir())
    contents = Contents()
    contents.dimension("site", 3)
    contents.field("x", ("site",), "f8")
    with (
        pytest.raises(ValueError, match="outside x"),
        create(Ranks(), "old.h5", contents, overwrite=True) as out,
    ):
        out.write("x", (1,), np.ones(3))
    assert sorted(os.listdir()) == before and (folder / "old.h5").read_text() == "old"


def test_a_file_that_appears_meanwhile_is_kept_and_so_is_the_result(folder):
    with pytest.raises(RunError, match=r"new-2\.txt"), atomic.replacing("new.txt") as temporary:
        temporary.write_text("ours")
        (folder / "new.txt").write_text("theirs")
    assert [(folder / name).read_text() for name in ("new.txt", "new-2.txt")] == ["theirs", "ours"]


def test_a_link_is_written_through(folder):
    with atomic.replacing("link.nc", overwrite=True) as temporary:
        temporary.write_text("new")
    assert (folder / "link.nc").is_symlink() and (folder / "input.nc").read_text() == "new"


def test_only_this_outputs_leftovers_are_removed(tmp_path):
    killed, other = atomic.reserve(tmp_path / "a [1].h5"), atomic.reserve(tmp_path / "a (1).h5")
    atomic.discard_all()
    killed.touch()
    other.touch()
    atomic.remove_leftovers(tmp_path / "a [1].h5")
    assert list(tmp_path.iterdir()) == [other]


def test_a_dead_jobs_leftover_goes_and_a_live_ones_stays(tmp_path):
    python(None, "-c", "from mpienkpf.io.safety.atomic import reserve; reserve('a.h5')", cwd=tmp_path)
    live = atomic.reserve(tmp_path / "a.h5")
    assert len(list(tmp_path.iterdir())) == 2
    atomic.check_target(tmp_path / "a.h5")
    assert list(tmp_path.iterdir()) == [live]
