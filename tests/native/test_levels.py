"""True levels, from each of CF's parametric coordinates or from a field. The formulas are appendix D's."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from native.globe import at_level
from native.layouts import EAST, NORTH, rough
from native.trials import SHIFTS

import mpienkpf

pytestmark = pytest.mark.slow

K = np.arange(6)
S = -(K + 0.5) / 6
NAN = np.nan
# Terms with one value for each member lie on the grid. In the formulas they have the shape (member, 1).
PS, ETA, DEPTH = 1e5 + 500 * SHIFTS[:, None], 0.5 * SHIFTS[:, None], np.full((4, 1), 200.0)
C = -(S**2)
STRETCHED = 0.6 * np.sinh(3 * S) / np.sinh(3) + 0.4 * (np.tanh(3 * (S + 0.5)) / (2 * np.tanh(1.5)) - 0.5)
G1 = 20 * S + 180 * C
SIGMA, ZLEV = np.array([-0.2, -0.5, -0.8, NAN, NAN, NAN]), np.array([NAN, NAN, NAN, -70, -110, -170])
SIGMA_Z = np.where(K < 3, ETA + SIGMA * (50 + ETA), ZLEV)
DOUBLE = np.array([0.2, 0.5, 0.8, 1.2, 1.5, 1.8])
SPLIT = 0.5 * (30 + 70) + 0.5 * (30 - 70) * np.tanh(2 * 0.1 / (30 - 70) * (200 - 150))
SEA = {"eta": (ETA, "m"), "depth": (DEPTH, "m")}
SHALLOW = SEA | {"depth_c": (50, "m")}
# The standard name, the terms with their units, and the true levels (member, level): heights, for an ocean.
CASES = {
    "ln": ("atmosphere_ln_pressure", {"p0": (1000, "hPa"), "lev": -S}, 1e5 * np.exp(S)),
    "sigma": ("atmosphere_sigma", {"sigma": -S, "ps": (PS, "Pa"), "ptop": (50, "hPa")}, 5e3 - S * (PS - 5e3)),
    "no-ptop": ("atmosphere_sigma", {"sigma": -S, "ps": (PS / 100, "hPa")}, -S * PS),
    "hybrid-a": (
        "atmosphere_hybrid_sigma_pressure",
        {"a": -S / 9, "b": -C, "ps": (PS, "Pa"), "p0": (1e5, "Pa")},
        -S / 9 * 1e5 - C * PS,
    ),
    "hybrid-ap": (
        "atmosphere_hybrid_sigma_pressure",
        {"ap": (-90 * S, "hPa"), "b": -C, "ps": (PS, "Pa")},
        -9000 * S - C * PS,
    ),
    "hybrid-ln": (
        "atmosphere_hybrid_sigma_ln_pressure",
        {"lev": -S, "b": -C, "ps": (PS, "Pa"), "p0": (1e5, "Pa")},
        -1e5 * S * (PS / 1e5) ** -C,
    ),
    "height": (
        "atmosphere_hybrid_height",
        {"a": (-9 * S, "km"), "b": 1 + S, "orog": (DEPTH, "m")},
        -9000 * S + (1 + S) * 200,
    ),
    "sleve": (
        "atmosphere_sleve",
        {
            "a": -S,
            "b1": 1 + S,
            "b2": 1 + C,
            "ztop": (9000, "m"),
            "zsurf1": (DEPTH, "m"),
            "zsurf2": (ETA, "m"),
        },
        -9000 * S + (1 + S) * 200 + (1 + C) * ETA,
    ),
    "ocean-sigma": ("ocean_sigma", SEA | {"sigma": S}, ETA + S * (200 + ETA)),
    "s": ("ocean_s", SHALLOW | {"s": S, "a": 3, "b": 0.4}, ETA * (1 + S) + 50 * S + 150 * STRETCHED),
    "g1": ("ocean_s_g1", SEA | {"s": S, "C": C, "depth_c": (20, "m")}, G1 + ETA * (1 + G1 / 200)),
    "g2": ("ocean_s_g2", SHALLOW | {"s": S, "C": C}, ETA + (ETA + 200) * (50 * S + 200 * C) / 250),
    "sigma-z": ("ocean_sigma_z", SHALLOW | {"sigma": SIGMA, "zlev": (ZLEV, "m")}, SIGMA_Z),
    "nsigma": (
        "ocean_sigma_z",
        SHALLOW | {"sigma": np.nan_to_num(SIGMA), "zlev": (np.nan_to_num(ZLEV), "m"), "nsigma": 3},
        SIGMA_Z,
    ),
    "upwards": (
        "ocean_sigma_z",
        SHALLOW | {"sigma": SIGMA[::-1], "zlev": (ZLEV[::-1], "m"), "nsigma": 3},
        SIGMA_Z[:, ::-1],
    ),
    "double": (
        "ocean_double_sigma",
        {"sigma": DOUBLE, "depth": (DEPTH / 1000, "km"), "z1": (0.03, "km"), "z2": (0.07, "km")}
        | {"a": 0.1, "href": (0.15, "km"), "k_c": 3},
        -np.where(K < 3, DOUBLE * SPLIT, SPLIT + (DOUBLE - 1) * (200 - SPLIT)),
    ),
}
T = rough(4, 6)


def columns(values):
    return np.tile(values[..., None, None], (3, 3))


def forecast(**fields):
    return xr.Dataset(
        {"t": (("member", "k", "lat", "lon"), columns(T)), **fields},
        {"lat": ("lat", [40.0, 41, 42], NORTH), "lon": ("lon", [0.0, 1, 2], EAST)},
    )


def parametric(kind, terms):
    fields = {}
    for term, given in terms.items():
        values, units = given if isinstance(given, tuple) else (given, "1")
        dims = [(), ("k",), ("member", "lat", "lon")][np.ndim(values)]
        fields[f"the_{term}"] = (dims, columns(values[:, 0]) if dims[1:] else values, {"units": units})
    name = kind.replace("_g", "_coordinate_g") if "_s_g" in kind else f"{kind}_coordinate"
    attrs = {"standard_name": name, "formula_terms": " ".join(f"{term}: the_{term}" for term in terms)}
    return forecast(**fields).assign_coords(k=("k", K, attrs))


def check(ds, quantity, levels, **keywords):
    levels = np.broadcast_to(levels, T.shape)
    wanted = 0.7 * levels[0, :-1] + 0.3 * levels[0, 1:]
    rows = pd.DataFrame({"variable": "t", "lat": 41, "lon": 1, quantity: wanted, "value": 1.0, "error": 1.0})
    analysis = mpienkpf.analyse_dataset(ds, rows, radius="200km", diagnostics=True, **keywords)
    each = [at_level(level, levels, T, np.log if quantity == "pressure" else np.float64) for level in wanted]
    np.testing.assert_allclose(analysis.obs_forecast_mean, np.mean(each, 1), rtol=1e-9)
    np.testing.assert_allclose(analysis.obs_forecast_spread, np.std(each, 1, ddof=1), rtol=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_each_member_is_interpolated_in_its_own_column(case):
    kind, terms, levels = CASES[case]
    ds = parametric(kind, terms)
    check(ds, "pressure" if "ps" in terms or "p0" in terms else "height", levels)
    if kind.startswith("ocean"):
        check(ds, "depth", ETA * ("eta" in terms) - levels)


@pytest.mark.parametrize(
    ("attrs", "factor", "quantity"),
    [
        ({"units": "hPa"}, 0.01, "pressure"),
        ({"units": "km"}, 0.001, "height"),
        ({"units": "m2 s-2"}, 9.80665, "height"),
        ({"units": "m", "positive": "down"}, 1, "depth"),
    ],
)
def test_any_field_can_be_named(attrs, factor, quantity):
    ds = forecast(field=(("member", "k", "lat", "lon"), columns(-factor * S * PS), attrs))
    check(ds, quantity, -S * PS, vertical_coordinate="field")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda ds: ds.drop_vars("the_ps"), "the_ps is in none of the files; --grid"),
        (lambda ds: ds.assign_coords(k=ds.k.assign_attrs(formula_terms="s: the_sigma")), "has no term s"),
    ],
)
def test_a_formula_that_cannot_be_used_is_mentioned_and_places_nothing(bench, spoil, cause):
    row = pd.DataFrame({"variable": ["t"], "lat": 41, "lon": 1, "value": 1.0, "error": 1.0})
    ds = spoil(parametric(*CASES["sigma"][:2]))
    assert cause in bench.analyse(ds, row.assign(k=2), "--dry-run").out
    assert "no column" in bench.refusal(ds, row.assign(pressure=5e4))
