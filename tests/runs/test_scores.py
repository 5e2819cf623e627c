"""The scores against their plain definitions, and what an experiment promises of them."""

import math

import numpy as np
import pytest
from run_cases import RING, assert_same_bits, keys

from mpienkpf import Grid
from mpienkpf.experiments import observing, scores
from mpienkpf.experiments.config import parse_config, read_config
from mpienkpf.experiments.cycling import run_in_memory
from mpienkpf.experiments.scores import Scorer
from mpienkpf.geometry.grid import sites_of
from mpienkpf.kernels.dispatch import compiled
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.domain import Domain
from mpienkpf.state.layout import Axis, Layout, Variable

LAYOUT = Layout((Variable("a", (Axis("level", np.arange(2.0)),)), Variable("b")))


def scored(grid, states, truths, burn_in=0):
    domain = Domain(sites_of(grid), LAYOUT, states.shape[-1], Slabs.even(Ranks(), grid.shape[0]))
    scorer, count = Scorer(domain, True, False, burn_in), len(truths)
    scorer.states[:, :count], scorer.truths[:count], scorer.weights[:] = states, truths, np.nan
    return scorer.finish(range(1, count + 1), np.zeros(1, np.int64))


@pytest.mark.parametrize("members", [2, 3, 16, 41, 130])
@pytest.mark.parametrize(("shape", "periodic"), [((19,), True), ((5, 4), False)])
def test_scores_follow_their_definitions(members, shape, periodic):
    random, sites = np.random.default_rng(members), math.prod(shape)
    states, truths = random.normal(size=(2, 3, sites, 3, members)), random.normal(size=(3, sites, 3))
    found, histograms = scored(Grid.regular(shape, periodic), states, truths, burn_in=1)
    for stage, prefix in enumerate(["", "forecast_"]):
        for number, columns in enumerate([slice(0, 2), slice(2, 3)]):
            x, error = states[stage][:, :, columns], (states[stage] - truths[..., None])[:, :, columns]
            rows = error.reshape(3, shape[0], -1)
            pairs = np.abs(x[..., None] - x[..., None, :]).mean(axis=(1, 2, 3, 4))
            increments = np.roll(rows, 1, 1) - rows if periodic else np.diff(rows, axis=1)
            expected = {
                "rmse": np.sqrt((error.mean(-1) ** 2).mean(axis=(1, 2))),
                "spread": np.sqrt(x.var(-1, ddof=1).mean(axis=(1, 2))),
                "crps": np.abs(error).mean(axis=(1, 2, 3)) - pairs / 2,
                "increment_mse": (increments**2).mean(axis=(1, 2)),
            }
            for name, values in expected.items():
                np.testing.assert_allclose(found[prefix + name][:, number], values, rtol=1e-12, err_msg=name)
            ranks = np.bincount((error[1:] < 0).sum(-1).ravel(), minlength=members + 1)
            assert histograms[stage, number].tolist() == ranks.tolist()
    by_row = ((states[0].mean(-1) - truths)[..., 2] ** 2).reshape(3, shape[0], -1)
    np.testing.assert_allclose(found["error"][..., 1], np.sqrt(by_row.mean(-1)), rtol=1e-6)


def test_ties_spread_evenly_over_the_ranks():
    _, histograms = scored(Grid.regular(2000), np.zeros((2, 2, 2000, 3, 4)), np.zeros((2, 2000, 3)))
    np.testing.assert_allclose(histograms[0, 1], 800, atol=4 * math.sqrt(800))


def test_sums_are_exact_in_any_order_and_at_any_scale():
    kernel, random = compiled("scores"), np.random.default_rng(0)
    for scale in (1e-310, 1e-7, 1, 1e290):
        terms = scale * np.exp(5 * random.normal(size=1024))
        sums = np.zeros((2, kernel.SLOTS), np.int64)
        kernel.add_rows(np.stack([terms, random.permutation(terms)]), sums)
        assert (sums[0] == sums[1]).all()
        assert kernel.means(sums)[0] == pytest.approx(math.fsum(terms) / 1024, rel=1e-14, abs=0)


def test_the_easy_case_gives_the_published_error():
    outcome = run_in_memory(parse_config(*read_config("lorenz96-easy")))
    assert outcome.means["rmse"] == pytest.approx(0.22, abs=0.02)
    assert outcome.diverged_at is None
    assert outcome.means["rmse"] == pytest.approx(outcome.scores["rmse"][400:].mean())


def test_truth_and_observations_depend_on_the_seed_alone(monkeypatch):
    def seen(**changes):
        values = []

        def note(self, step, cycle, place):
            fixed = isinstance(self, observing.FixedNetwork)
            y = (
                self._values[place][np.argsort(self._cells)]
                if fixed
                else self._observations(cycle, place).value
            )
            values.append([y, self._scorer.truths[place, ::2, 0].copy()])
            return np.nan, np.nan

        for source in (observing.FixedNetwork, observing.ChangingNetwork):
            monkeypatch.setattr(source, "analyse", note)
        run_in_memory(parse_config(keys(cycles=200, **changes)))
        return np.array(values)

    first = seen()
    assert (first[:, 0] - first[:, 1]).std() == pytest.approx(0.7, rel=0.05)
    assert (seen(members=5, filter={"method": "enkf", "radius": None, "seed": 4}) == first).all()
    assert (seen(filter={"outlier": 9}) == first).all()
    assert (seen(seed=1) != first).all()


def test_batches_do_not_change_a_bit(monkeypatch):
    config = parse_config(keys(cycles=40, burn_in=7, free=True, filter={"inflation": "adaptive"}))
    batched = run_in_memory(config)
    monkeypatch.setattr(scores, "_BATCH_BYTES", 1)
    single = run_in_memory(config)
    for part in ("scores", "means", "histograms"):
        assert_same_bits(getattr(batched, part), getattr(single, part))


def test_divergence_is_dated():
    outcome = run_in_memory(parse_config(keys(cycles=60, filter={"method": "pf", "radius": None})))
    lost = (outcome.scores["rmse"] > 3 * outcome.scores["spread"])[:, 0]
    assert outcome.diverged_at == 1 + next(start for start in range(40) if lost[start : start + 20].all())
    assert outcome.blew_up_at is None


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("value", ["nan", "inf", "1e200"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"outlier": 5},
        {"inflation": "adaptive", "rtps": 0.5, "bounds": "x=-30:30"},
        *({"method": method} for method in ("naive-lenkpf", "lenkf", "lpf", "letkf")),
        *({"method": method, "radius": None} for method in ("enkpf", "enkf", "pf")),
        {"method": "enkpf", "radius": None, "taper": 8},
    ],
    ids=str,
)
def test_a_blow_up_is_dated(monkeypatch, value, settings):
    monkeypatch.setenv("TROUBLE", f"{value}:7")
    outcome = run_in_memory(parse_config(keys(model=RING, filter=settings)))
    assert outcome.blew_up_at == 7
    assert np.isfinite(outcome.scores["rmse"]).all() and len(outcome.scores["rmse"]) == 6
    assert np.isnan(outcome.means["rmse"]).all()
