import io
import tracemalloc

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
from table_cases import CLEAN, assert_clean, read, target

from mpienkpf import InputError

FRAME = pd.read_csv(io.StringIO(CLEAN), parse_dates=["time"])
SIMULATED = np.arange(9.0).reshape(3, 3)


def records():
    frame = FRAME.assign(time=FRAME.time.astype(str))
    return frame.to_records(index=False, column_dtypes={"variable": "S4", "time": "S19"})


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("dims", [("index", "member"), ("member", "index")])
def test_netcdf_with_packing_and_units(format, dims):
    table = FRAME.to_xarray()
    table["plev"] = (table.plev * 100).assign_attrs(units="Pa")
    table["simulated"] = dims, SIMULATED if dims[0] == "index" else SIMULATED.T
    packing = {"dtype": "i2", "scale_factor": 0.25, "_FillValue": -999}
    table.to_netcdf("obs.nc", format=format, encoding={"error": packing, "plev": {"_FillValue": -1.0}})
    for given in ("obs.nc", table):
        observations = read(given).observations
        assert_clean(observations)
        np.testing.assert_array_equal(observations.simulated[np.array([0, 2])], SIMULATED[::2])


def test_a_group_with_scalars_flags_and_single_precision():
    with netCDF4.Dataset("obs.nc", "w") as file:
        group = file.createGroup("observations")
        group.createDimension("n", 2)
        for name, values in {"lat": [50.1, 0.3], "lon": [1, 2], "value": [3, 4]}.items():
            group.createVariable(name, "f4", "n")[:] = values
        group.createVariable("error", "f8")[...] = 0.5
        group.createVariable("time", "i4").setncatts(
            {"units": "days since 2024-01-01 12:00", "calendar": "360_day"}
        )
        group["time"][...] = 42
        group.createVariable("variable", "i1", "n").setncatts(
            {"flag_values": [1, 2], "flag_meanings": "ps u"}
        )
        group["variable"][:] = [2, 1]
    observations = read("obs.nc").observations
    assert observations.variable.tolist() == ["u", "ps"] and observations.error.tolist() == [0.5, 0.5]
    assert observations.coords[:, 0].tolist() == [50.1, 0.3] and observations.levels["time"][1] == 12


def test_hdf5_as_datasets_or_as_one_compound():
    with h5py.File("columns.h5", "w") as file:
        for name in FRAME:
            file[f"obs/{name}"] = records()[name]
        file["hx"] = SIMULATED
    with h5py.File("compound.h5", "w") as file:
        file["table"] = records()
    observations = read("columns.h5", obs_column="simulated=hx").observations
    assert_clean(observations)
    np.testing.assert_array_equal(observations.simulated[np.arange(3)], SIMULATED)
    assert_clean(read("compound.h5").observations)


def test_frames_and_mappings():
    zoned = FRAME.assign(time=FRAME.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    for table in (
        FRAME,
        FRAME.set_index(["time", "variable"]),
        FRAME.convert_dtypes(),
        zoned,
        FRAME.to_dict("list"),
    ):
        assert_clean(read(table).observations)
    members = FRAME.assign(**{f"simulated_{n}": SIMULATED[:, n] for n in range(3)})
    np.testing.assert_array_equal(read(members).observations.simulated[np.arange(3)], SIMULATED)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"value": [1, 2]}, r"not a table.*value \(2,\)"),
        ({"value": [1, "warm", 2]}, "row 2: value is 'warm'"),
        ({"simulated": np.zeros((4, 5))}, "3 observations by the members"),
    ],
)
def test_what_is_no_table_is_named(change, message):
    with pytest.raises(InputError, match=message):
        read(FRAME.to_dict("list") | change)


def test_simulated_values_are_never_all_in_memory():
    count, members = 20_000, 500
    with h5py.File("obs.h5", "w") as file:
        for name in ("lat", "lon", "value", "error", "time"):
            file[name] = np.full(count, 12.0)
        file.create_dataset("simulated", (count, members), "f8", fillvalue=2.5)
    tracemalloc.start()
    some = read("obs.h5", against=target(members=members)).observations.simulated[np.arange(0, count, 100)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert some.shape == (200, members) and (some == 2.5).all()
    assert peak < count * members * 8 / 2
