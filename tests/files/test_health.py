"""Members that crashed or blew up, and analyses that a model would reject."""

import numpy as np
import pytest
import xarray as xr
from files.cases import forecast, noise, same_bits, table
from launch import DATA, needs_data

from mpienkpf.assimilation import health
from mpienkpf.assimilation.audit import Audit
from mpienkpf.errors import RunError
from mpienkpf.filters.settings import Settings
from mpienkpf.io.forecast.choices import Choices
from mpienkpf.io.forecast.holdings import Holdings
from mpienkpf.io.forecast.survey import open_ensemble
from mpienkpf.options import build
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs
from mpienkpf.state.domain import Partition
from mpienkpf.state.fields import Fields
from mpienkpf.state.pieces import Piece


def with_values(values, **attrs):
    ds = forecast()
    return ds.assign(t=(ds.t.dims, values, attrs))


def fields_of(*paths, **choices):
    ensemble = open_ensemble(paths, build(Choices, choices), Ranks())
    schema = ensemble.understanding.schema
    partition = Partition.of(schema, ensemble.members, Slabs.even(Ranks(), schema.sets[0].sites.rows))
    return Fields(partition, ensemble.read(Holdings(ensemble.understanding, partition, ensemble.extent)))


@pytest.mark.parametrize(
    ("where", "value", "clause"),
    [
        (np.s_[3, 4:6, 4], 1e12, "to 1e+12"),
        (np.s_[3], np.nan, "lacks 120 of 120"),
        (np.s_[3], 0, "from 0 to 0"),
        (np.s_[3, 5:], 0, "from 0 to"),
    ],
)
def test_a_broken_member_is_refused_by_name_or_left_as_it_is(bench, where, value, clause):
    ds = with_values(280 + noise(8, 10, 12))
    ds.t.values[where] = value
    files = bench.save_members(ds)
    message = bench.refusal(files)
    assert (
        "member_3.nc looks broken: its t" in message and clause in message and "--broken-members" in message
    )
    done, sound = bench.analyse(files, None, "--broken-members", "skip"), [0, 1, 2, 4, 5, 6, 7]
    without = bench.analyse([files[member] for member in sound])
    assert same_bits(done.root.t[sound], without.root.t) and same_bits(done.root.t[3], ds.t[3])
    assert same_bits(*(each.group("diagnostics/forecast_mean").t for each in (done, without)))
    assert "member_3.nc was left as it is" in done.err


def test_skewed_fields_raise_no_alarm(bench):
    random = np.random.default_rng(0)
    rain = np.maximum(random.normal(size=(8, 10, 12)) - 2.3, 0) ** 3
    rain[2], rain[5, 3, 3] = 0, 80.0
    lognormal = np.exp(2 * random.normal(size=(8, 1, 1)) + 2 * random.normal(size=(8, 10, 12)))
    for values in (rain, 1e-7 * rain, -rain, lognormal, -lognormal):
        assert health.faults(health.own_extremes(fields_of(bench.save(with_values(values))))) == ({}, {})


@needs_data
@pytest.mark.parametrize(
    ("pattern", "choices"),
    [
        ("era5_levels_members.nc", {}),
        ("glosea4/*.nc", {}),
        ("ecmwf_ens_gust_packed.nc", {}),
        ("cesm_sst_land_mask.nc", {"member_dim": "init"}),
    ],
)
def test_real_ensembles_raise_no_alarm(pattern, choices):
    found = health.own_extremes(fields_of(DATA / pattern, **choices))
    assert health.faults(found) == ({}, {}) and not health.twins(found)


def test_a_copied_member_draws_a_warning(bench):
    ds = forecast()
    ds.t[6] = ds.t[1]
    assert "may be copies" in bench.analyse(ds).err


def test_an_analysis_that_is_not_finite_or_far_off_is_reported_with_its_place(bench):
    fields, settings = fields_of(bench.save(forecast())), build(Settings, {"radius": 1})
    before = [health.own_extremes(fields)]

    def audited(site, value):
        fields.state.arrays[0][site, 0, 2], audit = value, Audit(fields.partition, before)
        audit.add(Piece.whole(fields.state))
        return audit.warnings(settings)

    assert "reaches 1e+06 at lat 3, lon 7" in audited(3 * 12 + 7, 1e6)[0]
    for value in (np.inf, np.nan):
        with pytest.raises(RunError, match="1 values that are not finite, near lat 5, lon 1"):
            audited(5 * 12 + 1, value)


def test_a_positive_field_that_goes_negative_draws_a_warning_with_the_cure(bench):
    ds, obs = with_values(np.exp(1.5 * noise(8, 10, 12))), table(value=0.05, error=0.02)
    assert "--bounds t=0:" in bench.analyse(ds, obs).err
    for cure in (("--bounds", "t=0:"), ("--transform", "t=log")):
        done = bench.analyse(ds, obs, *cure)
        assert done.root.t.min() >= 0 and "negative" not in done.err


def test_shares_can_be_kept_within_one(bench):
    ds, random = forecast(), np.random.default_rng(0)
    ice = random.dirichlet(np.ones(5), (8, 10, 12)).transpose(0, 3, 1, 2) * random.uniform(
        0.9, 1, (8, 1, 1, 1)
    )
    ds = xr.Dataset({"a": (("member", "ncat", "lat", "lon"), ice.astype("f4"))}, ds.coords)
    given = (ds, table(variable="ice", value=1.05, error=0.01), "--derive", "ice=sum(a, ncat)")
    free, kept = bench.analyse(*given), bench.analyse(*given, "--shares", "a")
    assert "--shares) a" in free.err and "--shares" not in kept.err
    assert kept.root.a.astype(float).sum("ncat").max() <= 1 and kept.root.a.min() >= 0
    fine = (free.root.a.astype(float).sum("ncat") <= 1) & (free.root.a.min("ncat") >= 0)
    assert fine.any() and same_bits(kept.root.a.where(fine), free.root.a.where(fine))


def test_a_direction_must_be_analysed_as_one(bench):
    ds = with_values(8 * noise(8, 10, 12) % 360, units="degree", standard_name="wind_from_direction")
    assert "--transform t=angle" in bench.analyse(ds).err
    done = bench.analyse(ds, table(value=5.0, error=10.0), "--transform", "t=angle")
    assert "angle" not in done.err and abs((done.root.t + 180) % 360 - 180).max() < 60


@pytest.mark.parametrize(
    "marked",
    [
        lambda ds, hour: ds.assign_coords(time=np.datetime64(f"2020-01-01T0{hour}")),
        lambda ds, hour: ds.assign(Times=np.array(f"2020-01-01_0{hour}:00:00", "S")),
        lambda ds, hour: ds.assign(ndastp=20200101.0 + hour),
        lambda ds, hour: ds.assign_attrs(Restart_Time=f"2020-01-01_0{hour}:00:00"),
    ],
)
def test_a_member_of_another_time_is_refused_by_name_or_left_out(bench, marked):
    ds = forecast()
    files = [bench.save(marked(ds.isel(member=m), 6 if m else 0), f"member_{m}.nc") for m in range(5)]
    assert "member_0.nc is of another time" in bench.refusal(files)
    done = bench.analyse(files, None, "--broken-members", "skip")
    assert same_bits(done.root.t, bench.analyse(files[1:]).root.t) and "member_0.nc was left out" in done.err
