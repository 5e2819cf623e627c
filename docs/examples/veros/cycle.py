"""Cycles the ocean model Veros through `mpienkpf analyse --write-back`, in a twin experiment.

    pip install veros
    python cycle.py FOLDER [--members N] [--cycles N] [--profiles N] [--seed N]

The truth and the members are one spun-up ocean, each with its own random error in temperature. Every day,
noisy profiles of the truth are assimilated, and Veros restarts from the written-back files. The free ensemble
is the same members, left alone.
"""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

# Veros reads these as it is imported.
os.environ.setdefault("VEROS_LOGLEVEL", "error")
os.environ.setdefault("VEROS_HDF5_GZIP_COMPRESSION", "0")

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter
from veros import restart, veros_routine
from veros.core.numerics import calc_initial_conditions
from veros.setups.acc import ACCSetup

DESCRIPTION = Path(__file__).resolve().with_name("acc.toml")
FILTER = "--method letkf --radius 2000km --vertical-radius 800m --rtps 0.5"
DEPTHS = [20, 60, 120, 200, 350, 500, 750, 1000, 1300, 1600, 1900]  # m
INITIAL_ERROR, OBSERVATION_ERROR = 0.5, 0.2  # K
INTERIOR = np.s_[2:-2, 2:-2]


class Ocean(ACCSetup):
    """Veros's ACC without its diagnostics' output. Set up once, it steps one member after another."""

    @veros_routine
    def set_diagnostics(self, state):
        super().set_diagnostics(state)
        for diagnostic in state.diagnostics.values():
            diagnostic.output_frequency = diagnostic.sampling_frequency = 0
            diagnostic.output_path = None

    def load(self, path):
        with self.state.settings.unlock():
            self.state.settings.restart_input_filename = str(path)
        restart.read_restart(self.state)

    def save(self, path):
        with self.state.settings.unlock():
            self.state.settings.restart_output_filename = str(path)
        restart.write_restart(self.state, force=True)

    def advance(self, days=1):
        for _ in range(round(days * 86400 / self.state.settings.dt_tracer)):
            self.step(self.state)
        return self.temperature()

    def temperature(self):
        variables = self.state.variables
        return np.array(variables.temp[..., variables.tau][INTERIOR])

    def perturb(self, random):
        """Adds an error that is correlated over about 900 km and 4 levels, and renews the density."""
        variables, margin = self.state.variables, 10
        nx, ny, nz = self.temperature().shape
        white = random.standard_normal((nx, ny + 2 * margin, nz + 2 * margin))
        smooth = gaussian_filter(white, 3, mode="wrap")
        error = np.zeros(variables.maskT.shape)
        error[INTERIOR] = INITIAL_ERROR / smooth.std() * smooth[:, margin:-margin, margin:-margin]
        with variables.unlock():
            variables.temp = variables.temp + (error * variables.maskT)[..., None]
        calc_initial_conditions(self.state)


def profiles(ocean, truth, count, random):
    """At new places every time, east of the wall."""
    grid = ocean.state.variables
    places = pd.DataFrame(
        {"longitude": random.uniform(3, 57, count), "latitude": random.uniform(-41, 41, count)}
    )
    table = places.merge(pd.DataFrame({"depth": DEPTHS}), how="cross")
    exact = RegularGridInterpolator((grid.xt[2:-2], grid.yt[2:-2], -grid.zt), truth)(table.to_numpy())
    noise = random.normal(0, OBSERVATION_ERROR, len(table))
    return table.assign(variable="temperature", value=exact + noise, error=OBSERVATION_ERROR)


def analyse(folder, forecasts, cycle):
    """Returns the restarts."""
    shutil.rmtree(folder / "restart", ignore_errors=True)
    command = [
        sys.executable,
        "-m",
        "mpienkpf",
        "analyse",
        *forecasts,
        "--model",
        DESCRIPTION,
        *FILTER.split(),
    ]
    command += ["--obs", folder / "profiles.csv", "--cycle", str(cycle), "--write-back", folder / "restart"]
    command += ["--output", folder / "analysis.h5", "--overwrite"]
    with (folder / "analysis.log").open("w") as log:
        # An explicit environment lacks the variables that an MPI, which Veros may have started, has set.
        subprocess.run(command, stdout=log, env=dict(os.environ), check=True)
    return [folder / "restart" / path.name for path in forecasts]


def experiment(folder, members=16, cycles=10, count=40, spin_up=10, seed=0):
    """Yields each day's errors of the cycled and the free ensemble's mean, and the cycled one's spread."""
    (folder / "forecast").mkdir(parents=True)
    forecasts = [folder / "forecast" / f"member_{number:02}.h5" for number in range(members)]
    random, ocean = np.random.default_rng(seed), Ocean()
    ocean.setup()
    ocean.advance(spin_up)
    ocean.save(folder / "spun_up.h5")
    wet = np.array(ocean.state.variables.maskT[INTERIOR], bool)

    runs = []
    for path in [folder / "truth.h5", *forecasts]:
        ocean.load(folder / "spun_up.h5")
        ocean.perturb(random)
        ocean.save(path)
        runs.append([ocean.temperature(), *(ocean.advance() for _ in range(cycles))])
    truth, free = runs[0], np.array(runs[1:])

    def scores(day, ensemble):
        squares = [(np.mean(each, axis=0) - truth[day]) ** 2 for each in (ensemble, free[:, day])]
        return [np.sqrt(each[wet].mean()) for each in (*squares, np.var(ensemble, axis=0, ddof=1))]

    yield scores(0, free[:, 0])
    for day in range(cycles):
        profiles(ocean, truth[day], count, random).to_csv(folder / "profiles.csv", index=False)
        ensemble = []
        for written_back, forecast in zip(analyse(folder, forecasts, day), forecasts, strict=True):
            ocean.load(written_back)
            ensemble.append(ocean.advance())
            ocean.save(forecast)
        yield scores(day + 1, ensemble)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, help="a new folder, which takes about 100 MB for each member")
    for flag, default in {"members": 16, "cycles": 10, "profiles": 40, "seed": 0}.items():
        parser.add_argument(f"--{flag}", type=int, default=default, help=f"default: {default}")
    given = parser.parse_args()
    if given.folder.exists():
        parser.error(f"{given.folder} exists. Name a new folder.")
    print("Temperature of the forecast in K, as root mean squares over all wet cells")
    print("day   error    free  spread")
    days = experiment(given.folder, given.members, given.cycles, given.profiles, seed=given.seed)
    for day, row in enumerate(days):
        print(f"{day:3}", *(f"{value:7.3f}" for value in row), flush=True)
