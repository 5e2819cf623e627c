"""Units, standard names and periods."""

import numpy as np
import pytest
import xarray as xr
from table_cases import forecast, read, saved, target_of

from mpienkpf import InputError, analyse_dataset
from mpienkpf.io.reading.conversion import conversion
from mpienkpf.observations.status import Status

HOURS = {"units": "hours since 2024-02-13"}


@pytest.mark.parametrize(
    ("own", "wanted", "scale", "offset"),
    [
        *(
            (own, "K", 1, 273.15)
            for own in ("C", "degree C", "deg_C", "°C", "\u2103", "\udcb0C", "degrees Celsius", "Celsius")
        ),
        ("F", "C", 5 / 9, -160 / 9),
        ("degrees K", "Kelvin", 1, 0),
        ("m", "mm", 1000, 0),
        ("mb", "Pa", 100, 0),
        ("knots", "meters s-1", 1852 / 3600, 0),
        ("ms-1", "m s**-1", 1, 0),
        ("µg m\u207b³", "kg/m\udcb3", 1e-9, 0),
        ("mph", "m/s", 0.44704, 0),
        ("cfs", "m^3/s", 0.3048**3, 0),
        ("g/kg", "1", 1e-3, 0),
        ("%", "none", 0.01, 0),
        ("K", "none", 1, 0),
        ("K", "-", 1, 0),
        *(("PSU", wanted, 1, 0) for wanted in ("1", "1e-3", "0.001", "g kg-1", "ppt", "none")),
        ("psu", "kg/kg", 1e-3, 0),
        ("mm/h", "kg m-2 s-1", 1 / 3600, 0),
        ("kg m-2", "mm", 1, 0),
        ("furlongs of fog", "furlongs of fog", 1, 0),
    ],
)
def test_units_as_files_spell_them(own, wanted, scale, offset):
    assert conversion(own, wanted)[:2] == pytest.approx((scale, offset), rel=1e-10)


@pytest.mark.parametrize(
    "pair",
    [("K", "m"), ("m", "kg m-2"), ("Hz", "s"), ("dBZ", "mm6 m-3"), ("degree", "1"), ("fog", "K"), ("K", "1")],
)
def test_units_that_cannot_be_converted(pair, capfd):
    assert conversion(*pair) is None and capfd.readouterr() == ("", "")


@pytest.fixture(scope="module")
def air(tmp_path_factory):
    variables = {"t": {"units": "K", "standard_name": "air_temperature"}, "tp": {"units": "mm"}, "q": {}}
    variables |= {"u": {"units": "m/s"}, "v": {"units": "m/s"}, "w": {"units": "none"}}
    folder = tmp_path_factory.mktemp("air")
    (folder / "model.toml").write_text(
        '[derived]\nvirtual_temperature = "t * (1 + 0.61 * q)"\nsea_surface_temperature = "w"'
    )
    derive = ["speed=hypot(u, v)", "celsius=t - 273.15"]
    return target_of(forecast(variables), folder / "f.nc", derive=derive, model=str(folder / "model.toml"))


def pairs(air, text, **options):
    rows = read(saved(text), against=air, **options).observations
    return np.column_stack([rows.value, rows.error])


def test_an_error_takes_the_scale_and_not_the_offset(air):
    np.testing.assert_allclose(pairs(air, "lat,lon,t (degF),error\n0,0,32,9"), [[273.15, 5]], rtol=1e-13)
    np.testing.assert_allclose(
        pairs(air, "lat,lon,t,error\n-,-,C,mK\n0,0,1,500"), [[274.15, 0.5]], rtol=1e-13
    )
    np.testing.assert_allclose(pairs(air, "lat,lon,tp [cm],variance\n0,0,1,4"), [[10, 20]], rtol=1e-13)
    np.testing.assert_allclose(pairs(air, "lat,lon,tp,variance (m2)\n0,0,1,4"), [[1, 2000]], rtol=1e-13)
    np.testing.assert_allclose(
        pairs(air, "lat,lon,t (C),variance (degC^2)\n0,0,0,4"), [[273.15, 2]], rtol=1e-13
    )
    np.testing.assert_allclose(
        pairs(air, "lat,lon,q (kg/kg),error (g/kg)\n0,0,1,4"), [[1, 0.004]], rtol=1e-13
    )
    np.testing.assert_allclose(pairs(air, "lat,lon,tp (m)\n0,0,1", obs_error=3), [[1000, 3]], rtol=1e-13)
    np.testing.assert_allclose(
        pairs(air, "lat,lon,tp (fog),error\n0,0,1,2", obs_column="value=tp[cm]"), [[10, 20]], rtol=1e-13
    )


def test_each_row_has_its_units_and_derived_quantities_have_theirs(air):
    rows = [
        "air_temperature,C",
        "tp,m",
        "tp,",
        "speed,km/h",
        "virtual_temperature,C",
        "celsius,C",
        "fog,okta",
    ]
    text = "variable,units,lat,lon,value,error\n" + "".join(f"{row},0,0,36,18\n" for row in rows)
    expected = [[309.15, 18], [36000, 18000], [36, 18], [10, 5], [309.15, 18], [36, 18], [36, 18]]
    np.testing.assert_allclose(pairs(air, text), expected, rtol=1e-13)
    assert any("celsius has no known units" in note for note in read("obs.csv", against=air).notes)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("t (m),error", r"t is in m, which cannot be converted to K .*'value=t\[K\]'"),
        ("tp,error (%)", "is in %"),
    ],
)
def test_what_cannot_be_converted_is_refused(air, header, message):
    with pytest.raises(InputError, match=message):
        read(saved(f"lat,lon,{header}\n0,0,1,1"), against=air)


def test_a_row_with_simulated_values_stays_in_their_units(air):
    header = "lat,lon,t ({}),error,simulated_1,simulated_2,simulated_3\n0,0,1,2,1,2,3\n"
    np.testing.assert_allclose(
        pairs(air, header.format("C") + "0,0,1,2,,,"), [[1, 2], [274.15, 2]], rtol=1e-13
    )
    np.testing.assert_allclose(pairs(air, header.format("dBZ")), [[1, 2]], rtol=1e-13)


def test_a_described_name_implies_the_units_that_a_restart_lacks(air):
    np.testing.assert_allclose(pairs(air, "lat,lon,w (K),error\n0,0,283.15,1"), [[10, 1]])


def test_a_column_of_values_is_known_by_its_standard_name(air):
    table = xr.Dataset({name: ("n", [1.0]) for name in ("lat", "lon", "value", "error")})
    table.value.attrs["standard_name"] = "air_temperature"
    assert read(table, against=air).observations.variable.tolist() == ["t"]


def sums(stamps=(6.0, 12, 18), starts=(0.0, 6, 12)):
    variables = {"tp": {"dims": ["time"], "cell_methods": "area: mean time: sum (interval: 1 h)"}}
    data = forecast(
        variables | {"t": {"dims": ["time"]}}, time=("time", [*stamps], HOURS | {"bounds": "ends"})
    )
    return data.assign(ends=(("time", "two"), np.column_stack([starts, [6.0, 12, 18]])))


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (sums(), [None, 6, 6, 12, 12, 18, None]),
        (sums(stamps=(3.0, 9, 15)), [3, 3, 3, 9, 9, None, None]),
        (sums(stamps=(0.0, 6, 12)), [0, 0, 6, 6, 12, None, None]),
        (sums(starts=(0.0, 10, 12)), [None, 6, 6, None, 12, 18, None]),
        (sums(starts=(0.0, 0, 0)), [None, None, 6, 9, 12, 18, None]),
    ],
    ids=["stamped at the end", "in the middle", "at the start", "with a gap", "running"],
)
def test_a_sum_is_that_of_the_period_that_holds_the_row(data, expected):
    table = {"variable": ["tp"] * 7 + ["t"], "time": [0, 1, 6, 9, 12, 18.5, 20, 10]}
    rows = read(
        table | dict.fromkeys(("lat", "lon", "value", "error"), 1), against=target_of(data)
    ).observations
    times = np.where(rows._status == Status.OUTSIDE_TIME, None, rows.levels["time"])
    assert times.tolist() == [*expected, 10]


def test_a_row_with_bounds_needs_that_very_period():
    table = xr.Dataset(
        {
            "tp": ("time", [1.0, 2], {"cell_methods": "time: sum"}),
            "span": (("time", "nv"), [[6.0, 12], [6, 18]]),
        },
        {"time": ("time", [6.0, 18], HOURS | {"bounds": "span"}), "lat": 0.0, "lon": 0.0},
        {"featureType": "timeSeries"},
    )
    table.to_netcdf("obs.nc")
    saved("lat,lon,tp,time_start,time_end\n0,0,1,2024021306,2024021312\n0,0,2,2024021306,2024021318")
    data = xr.decode_cf(sums())
    for given in ("obs.nc", "obs.csv"):
        with pytest.warns(match="1 of 2 rows cover another period"):
            analysis = analyse_dataset(data, given, radius="900km", obs_error=1, diagnostics=True)
        assert analysis.obs_status.values.tolist() == [0, Status.OUTSIDE_TIME]
        assert analysis.obs_forecast_mean[0] == pytest.approx(data.tp.sel(lat=0, lon=0)[:, 1].mean())


def test_rows_that_count_as_at_one_time_are_no_duplicates():
    table = {"time": [7, 8, 8], "tp": 1, "lat": 0, "lon": 0, "error": 1}
    with pytest.warns(match="1 observation.* repeat"):
        analysis = analyse_dataset(sums(), table, radius="900km", diagnostics=True)
    assert sorted(analysis.obs_status.values.tolist()) == [0, 0, Status.DUPLICATE]
