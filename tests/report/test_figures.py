"""The report's numbers against plain formulas, and its verdict on faults that were planted."""

import numpy as np
import pandas
import pytest
import xarray
from report_cases import cycles
from scipy import integrate, stats

from mpienkpf.observations.status import Status
from mpienkpf.plots import rows as reading
from mpienkpf.report import stations
from mpienkpf.report.files import Series, sources_of
from mpienkpf.report.groups import Gathered
from mpienkpf.report.scores import Scores
from mpienkpf.report.tally import Tally
from mpienkpf.report.verdict import Verdict


def test_the_figures_equal_those_of_pandas(template, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "_ROWS_AT_ONCE", 50)
    paths = cycles(template, tmp_path, 3)
    frames = [xarray.load_dataset(path, group="observations").to_dataframe() for path in paths]
    table = pandas.concat(frames, keys=range(3), names=["turn"]).reset_index()
    table = table.assign(before=table.value - table.forecast_mean, after=table.value - table.analysis_mean)
    (group,) = Gathered(Series.of(paths[::-1])).groups
    assert (group.variable, group.source, group.units) == ("t", "o.csv", "K")
    assert group.total == {Status.USED: 240, Status.HELD_OUT: 120}
    for status, own in table.groupby("status"):
        scores = group.scores[status]
        np.testing.assert_allclose(scores.over_time(1)["bias"], own.groupby("turn").before.mean())
        name, levels, means = scores.by_height()
        assert (name, levels.tolist()) == ("level", [500, 850])
        np.testing.assert_allclose(means["square_after"], (own.after**2).groupby(own.level).mean())
        np.testing.assert_allclose(scores.by_place["bias"], own.groupby(["lat", "lon"]).before.mean())
        np.testing.assert_allclose(scores.ranks(), np.bincount(own["rank"], minlength=10))
        np.testing.assert_allclose([scores.whole["variance"], scores.whole["variance_after"]], [2, 1.5])
        np.testing.assert_allclose(scores.whole["product"], (own.before * own.after).mean())
        x = np.linspace(-15, 15, 6001)
        gaps = (stats.norm.cdf(x, scale=2**0.5) - (x >= own.before.values[:, None])) ** 2
        np.testing.assert_allclose(scores.whole["crps"], integrate.trapezoid(gaps, x).mean(), rtol=1e-3)


def plant(fault, cycle, rows):
    held = rows["status"] == Status.HELD_OUT
    if fault == "worse":
        rows["analysis_mean"][held] *= -1
    elif fault == "timid":
        rows["analysis_mean"] *= 0.001
    elif fault == "narrow":
        rows["forecast_spread"] *= 0.1
    elif fault == "wide":
        rows["error"] *= 3
    elif fault == "bias":
        rows["forecast_mean"] -= 0.7
    elif fault == "station":
        rows["value"][8:10] += 4
        rows["status"][8:10] = Status.OUTLIER if cycle % 2 else Status.USED
    elif fault == "drift" and cycle > 5:
        rows["forecast_mean"] += np.resize([2.5, -2.5], len(held))
    elif fault == "code" and cycle == 3:
        rows["value"][2] = -999
    elif fault == "lost":
        rows["status"][~held] = Status.OUTSIDE_GRID
    elif fault == "blind":
        rows["status"][held] = Status.THINNED


@pytest.mark.parametrize(
    ("fault", "headline", "claims"),
    [
        ("none", "is better than the forecast.", []),
        ("station", "is better", ["1 station is always off"]),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("worse", "is worse", ["farther from held-out"]),
                ("timid", "not known", []),
                ("narrow", "is better", ["overconfident"]),
                ("wide", "is better", ["too large"]),
                ("bias", "is better", ["K above the forecast"]),
                ("drift", "there is a problem", ["drifting"]),
                ("lost", "No observation was used", ["67% of the rows"]),
                ("code", "is better", ["1 row lies over 10"]),
                ("blind", "closer to its observations", []),
            ]
        ),
    ],
)
def test_the_verdict_names_the_fault_and_no_other(template, tmp_path, fault, headline, claims):
    paths = cycles(template, tmp_path, 9, lambda cycle, rows: plant(fault, cycle, rows))
    groups = Gathered(Series.of(paths)).groups
    verdict = Verdict.of(groups)
    doubts = [each.claim for each in verdict.findings if each.tone.name in ("BAD", "CHECK")]
    assert headline in verdict.headline
    assert len(doubts) == len(claims) and all(map(str.__contains__, doubts, claims)), doubts
    if fault == "station":
        (station,) = groups[0].off
        assert (station.place, station.analyses, station.rejected) == (41 + 6.2j, 9, 4 / 9)


def scored(departures, places, ranks=-1, members=9, scores=None):
    ones = np.ones(departures.shape[1])
    scores = scores or Scores(len(departures))
    for turn, value in enumerate(departures):
        rows = dict.fromkeys(("error", "forecast_spread", "analysis_spread"), ones)
        rows |= dict.fromkeys(("forecast_mean", "analysis_mean"), 0 * ones)
        scores.add(turn, members, rows | {"value": value, "place": places, "rank": ranks * ones}, {})
    return scores


@pytest.mark.parametrize("shared", [(10, 1), (1, 40)])
def test_an_error_that_many_rows_share_is_no_evidence(shared):
    """It is one number for a whole analysis, or for a station. A test of single rows would mostly fire."""
    random, places = np.random.default_rng(0), np.arange(40) + 0j
    trials = [random.normal(size=shared) + 0.3 * random.normal(size=(10, 40)) for _ in range(100)]
    assert sum(scored(each, places).estimate("bias").sign != 0 for each in trials) <= 5
    assert scored(trials[0] + 3, places).estimate("bias").sign == 1


def test_flat_ranks_stay_flat_in_fewer_bins():
    scores = scored(np.zeros((1, 51)), np.zeros(51, complex), np.arange(51), 50)
    scored(np.zeros((1, 33)), np.zeros(33, complex), np.arange(33), 32, scores)
    np.testing.assert_allclose(scores.ranks(), np.full(21, 4))


def test_a_tally_in_parts_keeps_each_row_in_its_box():
    keys, tally = np.random.default_rng(0).normal(size=(10, 500, 2)) @ [30, 1j], Tally(1, 100)
    for part in keys:
        tally.add(part, np.ones((500, 1)))
    offsets = (keys.reshape(-1, 1) - tally.keys) / tally.side
    within = (np.floor(offsets.real) == 0) & (np.floor(offsets.imag) == 0)
    assert 25 <= len(tally.keys) <= 100 and tally.sums[:, 0].tolist() == within.sum(0).tolist()
    assert tally.sums.sum() == keys.size


def test_a_station_is_not_crowded_out_by_a_satellite(monkeypatch):
    monkeypatch.setattr(stations, "_MOST_KEPT", 50)
    random, found = np.random.default_rng(0), stations.Stations()
    for _ in range(6):
        found.add(np.append(7j, random.random(100)), np.append(5, random.normal(size=100)), 1, np.zeros(101))
        found.end_analysis()
    assert found.off(6) == [(7j, 6, 5, 5, 0)]


def test_dates_in_names_do_not_part_a_source_but_satellites_do():
    days = [["n18_0101.nc", "n19_0101.nc", "t2m_1.csv"], ["n19_0102.nc", "t2m_2.csv"], ["n18_0103.nc"]]
    sources = sources_of(days)
    assert [sources[name] for name in days[0]] == ["n18_*.nc", "n19_*.nc", "t2m_*.csv"]
    assert len(set(sources.values())) == 3
