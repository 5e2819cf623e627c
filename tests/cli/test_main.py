"""Finding the command, reading its flags, and the help."""

import os
from dataclasses import MISSING, dataclass

import pytest
from launch import python, start

from mpienkpf.cli import flags
from mpienkpf.cli.main import COMMANDS, main
from mpienkpf.errors import InputError
from mpienkpf.options import SWITCH, TEXT, list_of, number, option
from mpienkpf.version import VERSION


@dataclass(frozen=True)
class Table:
    output: str = option(MISSING, TEXT, "A name, 100% free.")
    shift: float = option(0.5, number(-1, 1), "A number.")
    periodic: tuple = option((), list_of(TEXT), "Names.", repeat=True)
    dry_run: bool = option(False, SWITCH, "A switch.")


def parser():
    made = flags.Parser("tool", None, None)
    made.add_argument("files", nargs="+")
    flags.add_options(made, Table, "options")
    return made


def test_flags_fill_their_table():
    words = "a --output 12 b --shift -1e-3 --periodic x --periodic=y --dry-run"
    arguments = parser().parse(words.split())
    assert arguments.files == ["a", "b"]
    assert flags.from_flags(arguments, Table) == Table("12", -1e-3, ("x", "y"), True)
    assert flags.given(parser().parse(["--shift", "0", "--", "--a"]), Table) == {"shift": 0}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a", "--output is required"),
        ("a --output", "--output: expected one argument"),
        ("a --out x", "no flag --out. Did you mean --output?"),
        ("a --output x --shift 2", "--shift must be a number, at least -1, at most 1; got 2"),
        ("a --output x --output y", "--output is given twice"),
    ],
)
def test_bad_flags_are_named(words, message):
    with pytest.raises(InputError, match=message):
        flags.from_flags(parser().parse(words.split()), Table)


def test_help_gives_defaults():
    text = parser().format_help()
    assert "100% free. Required." in text and "Default: 0.5." in text


@pytest.mark.parametrize("name", [*COMMANDS, "analyze"])
def test_every_command_has_help(name, capsys):
    assert main([name, "--help"]) == 0
    assert capsys.readouterr().out.startswith(f"usage: mpienkpf {name.replace('yze', 'yse')}")


def test_version_and_overview(capsys):
    assert main(["--version"]) == main(["--help"]) == 0
    version, overview = capsys.readouterr().out.split("\n", 1)
    assert version == f"mpienkpf {VERSION}" and all(f"  {name} " in overview for name in COMMANDS)


def test_a_flag_before_the_command_is_refused(capsys):
    assert main(["--radius", "3"]) == 2
    assert "A command must come before --radius" in capsys.readouterr().err


@pytest.mark.parametrize("words", [["plot", "any.h5"], ["paper", "--quick"]])
def test_a_missing_extra_says_what_to_install_before_any_work(tmp_path, words):
    (tmp_path / "any.h5").touch()
    code = (
        "import sys; sys.modules['matplotlib'] = None; from mpienkpf.cli.main import main; sys.exit(main())"
    )
    done = python(None, "-c", code, *words, cwd=tmp_path, status=1)
    assert "pip install matplotlib" in done.stderr and "Traceback" not in done.stderr
    assert os.listdir(tmp_path) == ["any.h5"]


def test_signals_and_threads_are_set_before_numpy_loads():
    code = "import sys, mpienkpf.cli.main; print(*{'numpy', 'mpi4py', 'h5py'} & set(sys.modules))"
    assert python(None, "-c", code).stdout.strip() == ""


@pytest.mark.mpi
@pytest.mark.parametrize(("ranks", "asked"), [(2, ""), (None, "2")])
def test_check_reports_the_job_and_leaves_nothing(tmp_path, ranks, asked):
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if asked and cores < 2:
        pytest.skip("needs two cores")
    out = python(ranks, "-m", "mpienkpf", "check", tmp_path, env={"OMP_NUM_THREADS": asked}).stdout
    assert f"{asked or 1} a rank" in out and f"{ranks or 1} rank(s) wrote one file" in out
    assert out.count("Everything works.") == 1 and not list(tmp_path.iterdir())


@pytest.mark.mpi
def test_check_names_what_is_broken(tmp_path):
    done = python(None, "-m", "mpienkpf", "check", tmp_path, env={"MPIENKPF_KERNELS": "none"}, status=1)
    assert "kernels    BROKEN: MPIENKPF_KERNELS" in done.stdout and "broken in: kernels" in done.stderr
    done = python(None, "-m", "mpienkpf", "check", tmp_path / "absent", status=2)
    assert "there is no folder" in done.stderr


def test_work_goes_on_when_nobody_reads_the_messages(tmp_path):
    process = start(
        None, "-m", "mpienkpf", "sample", "--output", "é", cwd=tmp_path, env={"PYTHONIOENCODING": "ascii"}
    )
    process.stdout.close()
    with process:
        assert (process.stderr.read(), process.wait()) == ("", 0)
