"""The ocean model Veros restarts from our write-back, with the manual's description and script."""

import importlib.util
import re
import runpy
import shutil

import h5py
import launch
import numpy as np
import pandas as pd
import pytest
from descriptions.restarts import EXACT, kalman_mean, stored

from mpienkpf.io.descriptions.finding import asked_for
from mpienkpf.state.labelled import evaluate

EXAMPLE = launch.TESTS.parent / "docs" / "examples" / "veros"
MODEL = ["--model", EXAMPLE / "acc.toml"]
MEMBERS = 5
INTERIOR = np.s_[2:-2, 2:-2]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not importlib.util.find_spec("veros"), reason="needs the ocean model: pip install veros"
    ),
]


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(EXAMPLE / "cycle.py"))


@pytest.fixture(scope="module")
def run(example, tmp_path_factory):
    """Two cycles. Gives their folder and scores, and keeps the last analysis's forecasts in before/."""
    folder = tmp_path_factory.mktemp("veros") / "run"
    days = example["experiment"](folder, MEMBERS, cycles=2, spin_up=1)
    scores = [next(days), next(days)]
    shutil.copytree(folder / "forecast", folder / "before")
    yield folder, np.array([*scores, *days])
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def restarted(example, run):
    """A new model that starts from a written-back file as in any run of Veros, and its variables then."""
    ocean = example["Ocean"](override={"restart_input_filename": str(files(run, "restart")[1])})
    ocean.setup()
    start = {name: np.array(values) for name, values in ocean.state.variables.items()}
    return ocean, start | {"tau": int(start["tau"])}


def files(run, kind):
    return sorted((run[0] / kind).iterdir())


def test_the_error_falls_while_the_free_one_stays(run):
    error, free, _ = run[1].T
    assert error[2] < error[1] < error[0] == free[0]
    assert error[2] < 0.75 * free[2]


def test_veros_restarts_from_the_analysis(run, restarted):
    ocean, start = restarted
    with h5py.File(run[0] / "analysis.h5") as analysis:
        for name in ("temp", "u", "v"):
            np.testing.assert_array_equal(
                start[name][*INTERIOR, :, start["tau"]], analysis[f"core_{name}"][1]
            )
    # The script's one model, which has stepped other members before, makes the same forecast as this one.
    with h5py.File(files(run, "forecast")[1]) as forecast:
        expected = forecast["core/temp"][*INTERIOR, :, forecast["core/tau"][()]]
    np.testing.assert_allclose(ocean.advance(), expected, rtol=0, atol=1e-6)


def test_only_wet_cells_of_the_current_level_and_their_ghosts_change(run, restarted):
    start, masks = restarted[1], {"core/temp": "maskT", "core/u": "maskU", "core/v": "maskV"}
    with h5py.File(files(run, "before")[1]) as before, h5py.File(files(run, "restart")[1]) as after:
        for name in (f"{group}/{own}" for group in before for own in before[group]):
            old, new = before[name][...], after[name][...]
            if name in masks:
                now, wet = new[..., start["tau"]], start[masks[name]] != 0
                np.testing.assert_array_equal(now, np.pad(now[2:-2], [(2, 2), (0, 0), (0, 0)], "wrap"))
                assert (now != old[..., start["tau"]])[wet].mean() > 0.95
                old[..., start["tau"]][wet] = now[wet]
            np.testing.assert_array_equal(new, old, name)


def test_the_description_has_the_positions_and_masks_of_veros(run, restarted, bench):
    """One observation on a site of each variable; and the constants against the model's own arrays."""
    start, paths = restarted[1], files(run, "before")[:2]
    constants = {}
    for name, given in asked_for(str(MODEL[1])).constants.items():
        constants[name] = given if name == "zt" else evaluate(given, constants.get, {"x": 30, "y": 42})
    np.testing.assert_array_equal(constants["zt"].values, start["zt"])
    for name, x, y, mask in [("temp", "xt", "yt", "T"), ("u", "xu", "yt", "U"), ("v", "xt", "yu", "V")]:
        before = stored(paths, f"core/{name}")[..., start["tau"]]
        simulated = before[:, 9, 20, 6]
        value, error = simulated.mean() + simulated.std(), simulated.std()
        place = {"longitude": [start[x][9]], "latitude": start[y][20], "depth": -start["zt"][6]}
        obs = pd.DataFrame(place).assign(variable=f"core_{name}", value=value, error=error)
        flags = [*MODEL, "--variables", f"core_{name}", *EXACT]
        analysis = bench.analyse(paths, obs, *flags, radius="15000km").root[f"core_{name}"].values
        expected = kalman_mean(before[:, *INTERIOR], simulated, value, error)
        wet = start[f"mask{mask}"][INTERIOR] != 0
        np.testing.assert_allclose(analysis.mean(axis=0)[wet], expected[wet], rtol=0, atol=1e-6 * error)
        own = constants["wet" if name == "temp" else f"wet_{name}"]
        np.testing.assert_array_equal(own.arranged(["x", "y"]).values, wet[..., -1])


def test_the_restart_is_refused_without_a_description(run, bench):
    message = bench.refusal(files(run, "before")[:2], run[0] / "profiles.csv", radius="5")
    assert re.search(r"Cannot tell where .* a description by --model; see docs/new-model.md", message)
