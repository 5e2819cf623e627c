import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
from run_cases import keys
from sweep_cases import CASES, sweep, write_sweep

from mpienkpf.experiments.cases import expand
from mpienkpf.experiments.config import packaged, parse_config, read_config
from mpienkpf.experiments.cycling import run_in_memory
from mpienkpf.experiments.sweep import Sweep
from mpienkpf.experiments.sweep_table import with_error
from mpienkpf.experiments.trials import Cycled
from mpienkpf.io.sweep_file import read_sweep
from mpienkpf.parallel.ranks import Ranks


def test_a_run_is_that_of_its_config_and_the_table_follows_from_the_runs(tmp_path, capsys):
    output = tmp_path / "s.h5"
    assert sweep(write_sweep(tmp_path, {"reference": "etkf"}, free=True), output) == 0
    runs, table = xarray.load_dataset(output).squeeze(), xarray.load_dataset(output, group="table").squeeze()
    label = "hybrid radius=4 members=8"
    filtering = {"method": "naive-lenkpf", "ess": [0.25, 0.5]}
    alone = run_in_memory(parse_config(keys(seed=2, free=True, filter=filtering))).means
    assert runs.rmse.sel(case=label, seed=2) == alone["rmse"][0]
    assert runs.relative_crps.sel(case=label, seed=2) == alone["crps"][0] / alone["free_crps"][0]

    np.testing.assert_allclose(table.rmse_mean, runs.rmse.mean("seed"))
    np.testing.assert_allclose(table.rmse_error, runs.rmse.std("seed", ddof=1) / 3**0.5)
    best = runs.rmse[:2].mean("seed").argmin("case").item()
    assert table.reference.values.tolist() == [best, best, -1, best, -1, best]  # 6 members have no rival
    gaps = (runs.rmse[5] - runs.rmse[best]).values
    expected = gaps.mean(), gaps.std(ddof=1) / 3**0.5
    np.testing.assert_allclose([table.rmse_difference[5], table.rmse_difference_error[5]], expected)
    (line,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith(label))
    assert with_error(*expected, "+") in line
    assert xarray.load_dataset(output, group="settings").filter_radius.values.tolist() == [2, 4, 2, 2, 4, 4]


def test_methods_share_truths_and_observations(tmp_path):
    """With a window over the whole ring and no taper, the local EnKF is the global one."""
    cases = {
        "local": {"filter": {"method": "lenkf", "radius": 12, "taper": "none"}},
        "global": {"filter": {"method": "enkf"}},
    }
    config = write_sweep(tmp_path, {"grid": {}, "cases": cases}, filter={"radius": None}, cycles=4)
    assert sweep(config, tmp_path / "s.h5") == 0
    local, whole = read_sweep(tmp_path / "s.h5")[0].scores["rmse"]
    np.testing.assert_allclose(local, whole, rtol=1e-9)
    assert len(np.unique(local)) == 3


def test_divergence_and_blow_up_are_results(tmp_path, capsys):
    cases = {
        "sound": {"filter": {"inflation": 1.1}},
        "collapsed": {"filter": {"inflation": 0.3}},
        "bursting": {"filter": {"inflation": 1000}},
    }
    assert sweep(write_sweep(tmp_path, {"grid": {}, "cases": cases}, cycles=40), tmp_path / "s.h5") == 0
    record = read_sweep(tmp_path / "s.h5")[0]
    assert record.runs["diverged_at"][1].all() and np.isfinite(record.scores["rmse"][:2]).all()
    assert record.runs["blew_up_at"].any(1).tolist() == [False, False, True]
    assert (record.table["reference"] == 0).all()
    assert "blew up" in capsys.readouterr().out


def test_cases_replace_the_base_and_the_shared_grid():
    table = {
        "grid": {"filter.radius": [2, 4], "filter": {"ess": [[0.2, 0.4]]}},
        "cases": {"a": {}, "b": {"filter": {"radius": 9}}, "c": {"grid": {"filter": {"radius": [7]}}}},
    }
    _, seeds, cases = expand(keys(seed=5, sweep=table))
    assert seeds == (5,)
    assert [case.config["filter"]["radius"] for case in cases] == [2, 4, 9, 7]
    assert [case.label for case in cases][1:3] == ["a radius=4 ess=0.2,0.4", "b ess=0.2,0.4"]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"seed": 3}, "Did you mean sweep.seeds?"),
        ({"seeds": 0}, "sweep.seeds must be"),
        ({"seeds": [1, 1]}, "sweep.seeds must be"),
        ({"seeds": 999_999}, "over 1000000 runs"),
        ({"grid": {"members": 8}}, "sweep.grid.members must be a list"),
        ({"grid": {"members": []}}, "sweep.grid.members must be a list"),
        ({"grid": {"members": [8, 8]}}, "has 8 twice"),
        ({"grid": {"seed": [1, 2]}}, "Use sweep.seeds"),
        ({"grid": {"filter": {"radios": [1]}}}, "Did you mean filter.radius?"),
        ({"grid": {"filter": {"radius": [2, -1]}}}, "radius=-1: filter.radius must be"),
        ({"grid": {"filter": {"radius": [2, "3km"]}}}, "radius=3km"),
        ({"grid": {"filter": {"method": ["letkf", "pf"]}}, "cases": {}}, "[sweep.cases.NAME]"),
        ({"cases": {"a": 3}}, "sweep.cases.a must be a table"),
        ({"cases": {"a": {"members": 4, "grid": {"members": [5]}}}}, "both as one value and in its grid"),
        ({"reference": "etk"}, "Did you mean etkf?"),
        ({"scores": ["rsme"]}, "Did you mean rmse?"),
        ({"scores": ["relative_crps"]}, "free = true"),
    ],
)
def test_a_wrong_table_is_refused_before_any_work(tmp_path, capsys, table, words):
    assert sweep(write_sweep(tmp_path, table), tmp_path / "s.h5") == 2
    out, err = capsys.readouterr()
    assert words in err and not out
    assert [path.name for path in tmp_path.iterdir()] == ["sweep.toml"]


def test_bom_crlf_and_odd_names(tmp_path):
    config = write_sweep(tmp_path, {"seeds": 1, "cases": {"CASE": CASES["etkf"]}})
    text = config.read_text().replace("CASE", '"Zürich $x$ [1]/2"').replace("\n", "\r\n")
    config.write_bytes(text.encode("utf-8-sig"))
    assert sweep(config, tmp_path / "s.h5") == 0
    assert read_sweep(tmp_path / "s.h5")[0].labels[0] == "Zürich $x$ [1]/2 radius=2"


def test_packaged_sweeps_are_valid():
    sweeps = {name: keys for name in packaged() if "sweep" in (keys := read_config(name)[0])}
    assert "convection-6min" in sweeps
    for config in sweeps.values():
        assert not Sweep(config, Cycled(Path()), Ranks()).warnings


@pytest.mark.parametrize("stored", ["finished.h5", "stopped.h5"])
def test_files_of_format_1_resume(tmp_path, stored):
    """Each has all of the first case's runs."""
    shutil.copytree(Path(__file__).parent / "format1", tmp_path, dirs_exist_ok=True)
    old = read_sweep(tmp_path / "finished.h5")[0]
    assert old.labels == ["radius=2", "radius=4"] and old.table["rmse_mean"].shape == (2, 1)
    config = tmp_path / "sweep.toml"
    config.write_text(config.read_text().replace("[2, 4]", "[2, 3, 4]"))
    assert sweep(config, tmp_path / stored, "--resume") == 0
    new = read_sweep(tmp_path / stored)[0]
    assert new.scores["rmse"][0].tobytes() == old.scores["rmse"][0].tobytes()
    assert np.isfinite(new.scores["rmse"]).all() and len(new.labels) == 3
    # They are older than the guard, so the runs that were missing must do without it.
    np.testing.assert_allclose(new.scores["rmse"][2], old.scores["rmse"][1], rtol=1e-8)
    assert {settings["filter.gamma"] for settings in new.settings} == {"adaptive"}


def test_bad_input_that_shows_in_the_first_run_leaves_nothing(tmp_path, capsys):
    config = write_sweep(tmp_path, model={"name": "run_cases:Ring", "halo": 1})
    assert sweep(config, tmp_path / "s.h5") == 2 and "halo" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["sweep.toml"]


def test_models_with_different_variables_share_a_sweep(tmp_path, capsys):
    ring = {"model": {"name": "lorenz96"}}
    water = {"model": {"name": "shallow-water", "cells": 8, "spin_up": 2}, "observations": {"interval": 900}}
    output, found = tmp_path / "s.h5", []
    for cases in ({"ring": ring}, {"water": water, "ring": ring}):
        config = write_sweep(tmp_path, {"seeds": 1, "grid": {}, "cases": cases}, model=None, cycles=2)
        assert sweep(config, output, "--resume") == 0
        found.append(xarray.load_dataset(output).rmse.squeeze("seed"))
    assert found[1].notnull().values.tolist() == [[True, True, True, False], [False, False, False, True]]
    assert found[1].sel(case="ring", variable="x") == found[0].item()
    rows = [line.split()[:2] for line in capsys.readouterr().out.splitlines()]
    assert ["water", "v"] in rows and ["ring", "x"] in rows and ["ring", "v"] not in rows
