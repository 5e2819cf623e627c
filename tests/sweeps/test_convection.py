from pathlib import Path

import launch
import numpy as np
import pytest
from run_cases import assert_same_bits, toml

from mpienkpf.cli.main import main
from mpienkpf.filters.draws import Purpose
from mpienkpf.models.convection import Convection
from mpienkpf.models.forecast import Forecaster
from mpienkpf.models.patch import Patch
from mpienkpf.models.protocol import Model
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.domain import Domain


def whole_ring(members):
    return Patch(np.arange(300), np.arange(300), (300, 3, members), 1, Purpose.MODEL, 1)


@pytest.fixture(scope="module")
def climate():
    """48 independent states, late enough for the rain to have settled."""
    model = Model("convection", {"spin_up": 20_000}, Path())
    domain = Domain(model.sites, model.layout, 48, Slabs.even(Ranks(), 300))
    return Forecaster(model, domain, 1, Purpose.MODEL).spun_up()


def plain_steps(current, positions):
    """The model's equations as they are published."""
    old, dx = current.copy(), 500

    def at(field, shift):
        return np.roll(field, -shift, axis=0)

    def laplacian(field):
        return (at(field, 1) - 2 * field + at(field, -1)) / dx**2

    for position in positions:
        h, u, r = current.swapaxes(0, 1)
        apart = np.abs(np.arange(300)[:, None] - position)
        gaussian = np.exp(-(np.minimum(apart, 300 - apart) ** 2) / 32)
        gust = gaussian - at(gaussian, -1)
        u += 0.005 * gust / gust.max(0)
        phi, flux, div = np.where(h > 90.02, 899.77, 10 * h) + r, u * (at(h, -1) + h) / 2, (at(u, 1) - u) / dx
        tu = -(at(u, 1) ** 2 - at(u, -1) ** 2) / (4 * dx) - (phi - at(phi, -1)) / dx + 3125 * laplacian(u)
        th = -(at(flux, 1) - flux) / dx + 3125 * laplacian(h)
        tr = -(u + at(u, 1)) * (at(r, 1) - at(r, -1)) / (4 * dx) - 2.5e-4 * r + 25 * laplacian(r)
        new = old + 2 * np.stack([th, tu, tr + np.where((h > 90.4) & (div < 0), -3 * div, 0)], axis=1)
        r[r < 0] = 0
        shift = 0.05 * (new - 2 * current + old)
        old, current = current + 0.53 * shift, new - 0.47 * shift
    return current


def test_the_kernel_follows_the_equations(climate):
    start, patch = climate[..., :7].copy(), whole_ring(7)
    start[::9, 2] -= 1e-3
    assert (start[:, 0] > 90.4).any() and (start[:, 2] < 0).any()
    stepped = Convection().step(np.concatenate([start, 0 * start], axis=1), range(40), patch)
    expected = plain_steps(start, np.floor(300 * patch.uniforms(np.arange(40))))
    np.testing.assert_allclose(stepped[:, :3], expected, rtol=0, atol=1e-8)


def test_the_climate_is_that_of_the_authors_code(climate):
    h, u, r = climate.swapaxes(0, 1)
    cloudy = h > 90.02
    clouds = (cloudy & ~np.roll(cloudy, 1, axis=0)).sum(0).mean()
    ours = [h.std(), u.std(), r.mean(), r.std(), cloudy.mean(), clouds]
    np.testing.assert_allclose(ours, [0.082, 0.0081, 0.0023, 0.0075, 0.09, 11.5], rtol=0.12)
    np.testing.assert_allclose(h.mean(0), 90, rtol=1e-12)


def test_the_radar(climate):
    value, error = Convection().observe(climate, whole_ring(48))
    (depth, wind, rain), (_, u, r) = value.swapaxes(0, 1), climate.swapaxes(0, 1)
    assert np.isnan(depth).all() and (rain[r < 0.005] == 0).all()
    assert np.array_equal(np.isfinite(wind), rain > 0)
    assert np.nanstd(wind - u) == pytest.approx(0.0025, rel=0.08)
    assert np.std((np.sqrt(rain) - np.sqrt(np.abs(r)))[r > 0.015]) == pytest.approx(0.05, rel=0.08)
    assert error[1:, 0].tolist() == [0.0025, 0.025]


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [3, *(pytest.param(count, marks=pytest.mark.slow) for count in (2, 5))])
def test_the_same_bits_on_any_ranks(tmp_path, ranks):
    config = tmp_path / "rain.toml"
    model = {"name": "convection", "sites": 451, "spin_up": 2500}
    filtering = {"radius": "10km", "block_size": "2.5km", "variable_taper": 0.9, "bounds": "r=0:"}
    tables = {"model": model, "observations": {"interval": 60}, "filter": filtering}
    config.write_text(toml({"cycles": 3, "members": 6, **tables}))
    assert main(["run", config, "--output", tmp_path / "one.h5"]) == 0
    launch.mpienkpf(ranks, "run", config, "--output", tmp_path / "many.h5")
    assert_same_bits(tmp_path / "one.h5", tmp_path / "many.h5")
