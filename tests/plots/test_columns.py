"""The columns of /observations that only pictures and reports need."""

import h5py
import numpy as np
import pandas
import xarray
from plot_cases import analysed, noise
from scipy.stats import chisquare

from mpienkpf.plots.rows import counted_as, units_of


def test_ranks_sources_and_the_analysis_spread(tmp_path):
    """Half the sites are dry in all members and in the observations, so that everything ties there."""
    values = noise(6, 3000) * (np.arange(3000) % 2)
    forecast = xarray.Dataset({"q": (("member", "site"), values[1:])})
    rows = {"value": values[0], "error": 1e-30, "site": np.arange(3000), "held_out": True}
    more = pandas.DataFrame({"value": [0.5, 1], "error": 1, "site": [7, 5000]})
    more.to_csv(tmp_path / "more.csv", index=False)
    output = analysed(tmp_path, forecast, rows, 3, "--obs", tmp_path / "more.csv")
    table = xarray.load_dataset(output, group="observations")
    rank = table["rank"].values
    assert rank[1:3000:2].tolist() == (values[1:] < values[0]).sum(0)[1::2].tolist() and rank[-1] == -1
    assert chisquare(np.bincount(rank[:3000:2], minlength=6)).pvalue > 0.001
    assert table.source.values.tolist() == [0] * 3000 + [1, 1]
    spread = xarray.load_dataset(output).q.std("member", ddof=1)
    np.testing.assert_allclose(table.analysis_spread[:3001], [*spread, spread[7]], atol=1e-12)


def test_a_derived_quantity_has_its_variable_and_its_units(tmp_path):
    forecast = xarray.Dataset({"q": (("member", "site"), noise(5, 9), {"units": "kg m-2"})})
    rows = {"variable": ["wet"], "value": 1, "error": 1, "site": 4}
    with h5py.File(analysed(tmp_path, forecast, rows, 3, "--derive", "wet=max(q, 0)")) as file:
        table = file["observations"]
        assert counted_as(table) == {"wet": "q"} and units_of(table, "wet") == "kg m-2"
