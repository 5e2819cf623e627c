import numpy as np
import pytest
from run_cases import RING, Ring, keys, layers

from mpienkpf import InputError
from mpienkpf.errors import RunError
from mpienkpf.experiments.config import parse_config
from mpienkpf.experiments.cycling import Experiment, run_in_memory
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.models.lorenz96 import Lorenz96
from mpienkpf.models.shallow_water import PHYSICS
from mpienkpf.parallel.ranks import Ranks


def runge_kutta(x, dt, forcing):
    def slope(x):
        return (np.roll(x, -1, 0) - np.roll(x, 2, 0)) * np.roll(x, 1, 0) - x + forcing

    a = slope(x)
    b = slope(x + dt / 2 * a)
    c = slope(x + dt / 2 * b)
    return x + dt / 6 * (a + 2 * b + 2 * c + slope(x + dt * c))


@pytest.mark.parametrize(("sites", "members"), [(4, 1), (40, 40), (101, 7)])
def test_lorenz96_is_runge_kutta(sites, members):
    expected = 3 * np.random.default_rng(0).normal(size=(sites, 1, members))
    found = Lorenz96(sites, 9.0, 0.04).step(expected.copy(), range(5), None)
    for _ in range(5):
        expected = runge_kutta(expected, 0.04, 9.0)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_members_start_independent_and_with_the_known_climate():
    state = Experiment(parse_config(keys(members=100, model={"sites": 400})), Ranks()).start()
    assert state.ensemble.mean() == pytest.approx(2.34, abs=0.06)
    assert state.ensemble.std(axis=-1).mean() == pytest.approx(3.62, abs=0.06)
    assert np.abs(state.ensemble - state.truth).mean(axis=0).min() > 3


def test_too_small_a_halo_is_refused():
    with pytest.raises(InputError, match="Raise `halo`"):
        run_in_memory(parse_config(keys(model=RING | {"halo": 1})))


def test_random_numbers_from_elsewhere_are_refused(monkeypatch):
    noise = np.random.default_rng(0).normal
    monkeypatch.setattr(Ring, "step", lambda self, state, steps, patch: state + noise(size=state.shape))
    with pytest.raises(InputError, match="only from the patch"):
        run_in_memory(parse_config(keys(model=RING)))


@pytest.mark.parametrize(
    ("attribute", "value", "problem", "words"),
    [
        ("dt", None, InputError, "needs `dt`"),
        ("step", 3, InputError, "needs `step`, a method"),
        ("variables", "xy", InputError, "needs `variables`"),
        ("variables", {"a": [1, 2], "b": [1, 3]}, InputError, "one shared list of levels"),
        ("variables", ["site"], InputError, "calls a variable or dimension site"),
        ("initial", lambda self, patch: np.zeros(3), RunError, r"shape \(24, 1, 1\).*got float64 \(3,\)"),
        ("step", lambda self, *_: None, RunError, "`step` must return .* got NoneType"),
        ("step", lambda self, *_: 1 / 0, RunError, r"ZeroDivisionError.*\n.*test_models.py, line"),
    ],
)
def test_a_broken_protocol_is_named(monkeypatch, attribute, value, problem, words):
    monkeypatch.setattr(Ring, attribute, value, raising=False)
    with pytest.raises(problem, match=words):
        run_in_memory(parse_config(keys(model=RING)))


def test_a_model_may_observe_itself_and_keep_scratch_columns():
    outcome = run_in_memory(parse_config(keys(**layers(members=30, cycles=10, free=True))))
    assert outcome.variables == ["wind", "rain"]
    assert (outcome.means["rmse"] < 0.95 * outcome.means["free_rmse"]).all()


def shallow_water(h, u, v, steps, **physics):
    state = np.stack(np.broadcast_arrays(h, u, v), axis=-1)[..., None].astype(float)
    free = PHYSICS | {"viscosity": 0, "drag": 0} | physics
    compiled("shallow_water").advance(state, np.zeros(len(state)), steps, 100.0, free)
    return np.moveaxis(state[..., 0], -1, 0)


def test_shallow_water_has_the_waves_of_the_c_grid():
    """Without rotation, a small standing wave swings at the frequency of the discrete equations."""
    rows, columns = np.mgrid[:12, :16] * 2 * np.pi
    wave = 1e-4 * np.cos(rows / 12) * np.cos(2 * columns / 16)
    frequency = 2 * np.sqrt(10 * 250) / 1e5 * np.hypot(np.sin(np.pi / 12), np.sin(2 * np.pi / 16))
    h, _, _ = shallow_water(250 + wave, 0, 0, 50, coriolis=0)
    np.testing.assert_allclose(h - 250, wave * np.cos(frequency * 5000), atol=1e-8)


def test_shallow_water_keeps_its_mass_and_potential_enstrophy_and_turns_the_wind_right():
    def enstrophy(h, u, v):
        vorticity = 1e-4 + (v - np.roll(v, 1, 1) - u + np.roll(u, 1, 0)) / 1e5
        pairs = h + np.roll(h, 1, 0)
        return (vorticity**2 / (pairs + np.roll(pairs, 1, 1))).sum()

    before = np.random.default_rng(0).normal([[[250]], [[0]], [[0]]], 5, (3, 12, 16))
    after = shallow_water(*before, 200)
    assert np.abs(after - before).mean() > 3
    assert after[0].sum() == pytest.approx(before[0].sum(), rel=1e-13)
    assert enstrophy(*after) == pytest.approx(enstrophy(*before), rel=1e-5)
    _, u, v = shallow_water(np.full((4, 4), 250), 1, 0, 100)
    np.testing.assert_allclose([u[0, 0], v[0, 0]], [np.cos(1), -np.sin(1)], atol=1e-6)
