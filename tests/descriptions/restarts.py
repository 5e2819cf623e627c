"""Small restarts with unnamed axes, ghost cells and time levels, and descriptions of them."""

import h5py
import numpy as np
import pandas as pd

MEMBERS, NX, NY, NZ = 5, 7, 6, 2
# With no taper, this gives the Kalman filter's mean.
EXACT = ["--method", "lenkf", "--match-moments", "--taper", "none"]
INTERIOR = np.s_[2:-2, 1:-1]
LINES = {
    "top": 'state = ["t"]',
    "axes": '[axes]\n"x y z step" = ["t"]',
    "select": '[select]\nstep = "now"',
    "ghosts": "[ghosts]\nx = 2\ny = 1",
    "constants": '[constants]\nzt = { dim = "z", values = [10, 30] }',
    "sites": '[sites.all]\ndims = ["y", "x"]\ny = "index(y)"\nx = "index(x)"',
    "vertical": '[vertical]\ndepth = "zt"',
}


def describe(folder, **changes):
    """The flag for a description whose parts are the usual ones, but for these."""
    path = folder / "model.toml"
    path.write_text("\n".join((LINES | changes).values()))
    return ["--model", path]


def write(folder, now=(0, 1, 2, 1, 0), **others):
    """Returns the files, and t as (member, x, y, z, step). Every stored value is different."""
    values = np.random.default_rng(1).normal(size=(MEMBERS, NX + 4, NY + 2, NZ, 3))
    paths = [folder / f"member_{number}.h5" for number in range(MEMBERS)]
    for path, own, level in zip(paths, values, now, strict=True):
        with h5py.File(path, "w") as file:
            file.create_dataset("core/t", data=own, chunks=(3, 3, 1, 1))
            file.update({"core/now": level, **others})
    return paths, values


def stored(paths, name="core/t"):
    def read(path):
        with h5py.File(path) as file:
            return file[name][...]

    return np.array([read(path) for path in paths])


def rows(**columns):
    usual = {"variable": "t", "x": [0.25], "y": 0.0, "depth": 10.0, "value": 2.0, "error": 0.5}
    return pd.DataFrame({name: column for name, column in (usual | columns).items() if column is not None})


def kalman_mean(forecast, simulated, value=2.0, error=0.5):
    """For one observation. The members come first."""
    anomalies = simulated - simulated.mean()
    covariance = np.tensordot(anomalies, forecast, 1) / (len(forecast) - 1)
    gain = covariance / (simulated.var(ddof=1) + error**2)
    return forecast.mean(axis=0) + gain * (value - simulated.mean())
