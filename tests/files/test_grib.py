"""GRIB forecasts, read and written back. What is expected comes from ecCodes directly."""

import functools
import shutil
import sys

import numpy as np
import pytest
from files.cases import LATITUDE, LONGITUDE, forecast, noise, same_bits, table
from files.commands import in_pieces
from launch import DATA, needs_data, python

from mpienkpf.cli.job import Job
from mpienkpf.errors import InputError
from mpienkpf.io.forecast import ensemble
from mpienkpf.io.reading.sources import open_source

eccodes = pytest.importorskip("eccodes", reason="the extra `grib` is not installed")
cfgrib = pytest.importorskip("cfgrib", reason="the extra `grib` is not installed")

REAL = DATA / "native" / "grib"
MISSING = 1e20
T = forecast().t.values
GRID = {
    "Ni": len(LONGITUDE),
    "Nj": len(LATITUDE),
    "jScansPositively": 1,
    "latitudeOfFirstGridPointInDegrees": LATITUDE[0],
    "latitudeOfLastGridPointInDegrees": LATITUDE[-1],
    "longitudeOfFirstGridPointInDegrees": LONGITUDE[0],
    "longitudeOfLastGridPointInDegrees": LONGITUDE[-1],
    "iDirectionIncrementInDegrees": 1.0,
    "jDirectionIncrementInDegrees": 1.0,
}


def message(values=T[0], edition=2, number=0, sample="regular_ll_pl", **keys):
    handle = eccodes.codes_grib_new_from_samples(f"{sample}_grib{edition}")
    member = {"productDefinitionTemplateNumber": 1} if edition == 2 else {}
    usual = {"shortName": "t", "number": number, "level": 850, "bitsPerValue": 16, "missingValue": MISSING}
    for key, value in (GRID | member | usual | {"bitmapPresent": int(np.isnan(values).any())} | keys).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.nan_to_num(values, nan=MISSING).ravel())
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def save(path, *messages):
    path.write_bytes(b"".join(messages))
    return path


def decoded(path, *keys):
    """Each message's bytes, values and the keys asked for."""
    found = []
    with path.open("rb") as file:
        while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
            content = eccodes.codes_get_message(handle)
            eccodes.codes_set(handle, "missingValue", MISSING)
            values = eccodes.codes_get_values(handle)
            found.append({"bytes": content, "values": np.where(values == MISSING, np.nan, values)})
            found[-1] |= {key: np.squeeze(eccodes.codes_get_array(handle, key))[()] for key in keys}
            eccodes.codes_release(handle)
    return found


def whole(path, name="t"):
    with open_source(path) as source:
        return source.read(name)


@needs_data
def test_the_era5_ensemble():
    with open_source(REAL / "era5.grib") as source:
        assert source.items["t"].dims == ("number", "time", "isobaricInhPa", "latitude", "longitude")
        assert source.items["t"].chunks == (1, 1, 1, 61, 120)
        levels, fields = source.read("isobaricInhPa").tolist(), {name: source.read(name) for name in "tz"}
    for found in decoded(REAL / "era5.grib", "shortName", "number", "day", "hour", "level"):
        place = found["number"], 2 * (found["day"] - 1) + found["hour"] // 12, levels.index(found["level"])
        assert same_bits(fields[found["shortName"]][place].ravel(), found["values"])


@needs_data
def test_a_reduced_gaussian_grid_is_points():
    (found,) = decoded(REAL / "reduced_gg.grib", "latitudes", "longitudes")
    with open_source(REAL / "reduced_gg.grib") as source:
        for name, key in {"u10": "values", "latitude": "latitudes", "longitude": "longitudes"}.items():
            assert source.items[name].dims == ("values",)
            assert same_bits(source.read(name), found[key])


@needs_data
@pytest.mark.parametrize(("file", "name"), [("era5.grib", "t"), ("reduced_gg.grib", "u10")])
@pytest.mark.parametrize("change", [3.0, 200.0])
def test_one_value_of_a_real_file_changes_alone(tmp_path, file, name, change):
    path = shutil.copyfile(REAL / file, tmp_path / file)
    with open_source(path, "r+") as target:
        place = (1,) * len(target.items[name].dims)
        target.arrays[name][place] = target.raw(name, place) + change
    pairs = zip(decoded(REAL / file), decoded(path), strict=True)
    ((old, new),) = [(old["values"], new["values"]) for old, new in pairs if old["bytes"] != new["bytes"]]
    assert (new - old)[new != old] == pytest.approx([change], abs=0.25)


@pytest.mark.parametrize(
    "index", [..., 1, (-1, 2, 3), (..., 4), (slice(1, 3), ..., slice(2, 9, 3)), (slice(0, 0), np.int64(2))]
)
def test_slices_are_numpys(tmp_path, index):
    path = save(tmp_path / "f", *(message(T[n], number=n) for n in (2, 0, 1)))
    expected = np.array([found["values"] for found in decoded(path)])[[1, 2, 0]].reshape(T[:3].shape)
    with open_source(path) as source:
        assert same_bits(source.read("t", index), expected[index])
    assert list(tmp_path.iterdir()) == [path]


WESTWARD = {"longitudeOfFirstGridPointInDegrees": 21.0, "longitudeOfLastGridPointInDegrees": 10.0}
GREENWICH = {"longitudeOfFirstGridPointInDegrees": 355.0, "longitudeOfLastGridPointInDegrees": 6.0}


@pytest.mark.parametrize(
    "keys", [{}, {"jPointsAreConsecutive": 1}, {"iScansNegatively": 1} | WESTWARD, GREENWICH]
)
def test_values_are_where_eccodes_puts_them(tmp_path, keys):
    path = save(tmp_path / "f", message(**keys))
    with open_source(path, "r+") as target:
        target.arrays["t"][2, 3:5] = 280.0
    (found,) = decoded(path, "latitudes", "longitudes")
    with open_source(path) as source:
        rows = [source.read("latitude").tolist().index(value) for value in found["latitudes"]]
        columns = [source.read("longitude").tolist().index(value) for value in found["longitudes"]]
        assert same_bits(source.read("t")[rows, columns], found["values"])
        assert source.read("t", (2, slice(3, 5))) == pytest.approx(280, abs=1e-3)


def test_winds_along_a_rotated_grid_are_not_called_eastward(tmp_path):
    path = save(tmp_path / "f", message(sample="rotated_ll_pl", shortName="u", uvRelativeToGrid=1))
    with open_source(path) as source:
        assert source.items["u"].text("standard_name") == "x_wind"
        assert source.items["latitude"].dims == ("y", "x")


@functools.cache
def mixed(number):
    """A control or a perturbed member, with fields that cfgrib alone would not put together."""
    fields = [{"level": 850}, {"level": 500}, {"shortName": "u", "level": 700}]
    fields += [{"typeOfLevel": "surface", "level": 0, "shortName": name} for name in ("t", "2t", "10u")]
    fields += [{"parameterCategory": 190, "parameterNumber": code} for code in (7, 8)]
    for keys in fields:
        if keys.get("shortName", "t")[0].isdigit():
            keys |= {"typeOfLevel": "heightAboveGround", "level": int(keys["shortName"][:-1])}
    kind = {"typeOfProcessedData": 4 if number else 3}
    return [message(T[number] + n, number=number, **kind, **keys) for n, keys in enumerate(fields)]


def test_surface_and_upper_fields_come_together(tmp_path):
    with open_source(save(tmp_path / "f", *mixed(0), *mixed(1)[::-1])) as source:
        first = ["t", "t", "u", "t_surface", "t2m", "u10", "parameter_0_190_7", "parameter_0_190_8"]
        for n, name in enumerate(first):
            values = source.read(name, (slice(None), n) if name == "t" else ...)
            assert values.squeeze() == pytest.approx(T[:2] + n, abs=1e-3)
        assert source.read(source.items["u"].dims[1]).tolist() == [700]
        for name, height in {"t2m": 2, "u10": 10}.items():
            (level,) = [word for word in source.items[name].text("coordinates").split() if "height" in word]
            assert source.read(level) == height


def test_a_file_is_indexed_once_until_it_changes(tmp_path, monkeypatch):
    path, scans, items = save(tmp_path / "f", message()), [], cfgrib.FileStream.items
    monkeypatch.setattr(cfgrib.FileStream, "items", lambda stream: scans.append(1) or items(stream))
    assert whole(path).shape == whole(path).shape == T[0].shape
    assert len(scans) == 1
    assert whole(save(path, message(), message(number=1))).shape == T[:2].shape


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: message() + message(number=1)[:-9], "truncated"),
        (lambda: message(edition=1) + message(edition=1, number=1)[:-9], "truncated"),
        (lambda: message() + message(number=1)[:6], "truncated"),
        (lambda: message() + message(number=1)[:-4] + b"0000", "damaged"),
        (lambda: b"GRIB\0\0\0\x02" + bytes(99), "damaged"),
        (lambda: message() + b"GR", "truncated"),
        (lambda: message() + b"g" + message(number=1)[1:] + message(number=2), "damaged"),
        (lambda: message() * 2, "several messages of t"),
        (lambda: message() + message(level=500) + message(number=1), "number 1, isobaricInhPa 500"),
        (lambda: message() + message(shortName="u", step=6), "different times. Part them with `grib_copy"),
        (lambda: eccodes.codes_get_message(eccodes.codes_grib_new_from_samples("sh_ml_grib2")), "spectral"),
    ],
)
def test_what_cannot_be_read_is_refused_in_one_message(tmp_path, capfd, content, cause):
    with pytest.raises(InputError, match=rf"odd\.grib.*{cause}"):
        whole(save(tmp_path / "odd.grib", content()))
    assert capfd.readouterr().err == ""


def test_a_damaged_section_does_not_end_the_file_early(tmp_path):
    last = bytearray(message(number=1))
    last[37:41] = (7).to_bytes(4)  # The length of the section after the first.
    with pytest.raises(InputError, match="damaged"):
        whole(save(tmp_path / "f", message(), last))


def test_missing_values_without_a_bitmap_stay(tmp_path):
    handle = eccodes.codes_new_from_message(message(packingType="grid_complex"))
    eccodes.codes_set_values(handle, np.where(T[0] > 281, 9999, T[0]).ravel())
    path = save(tmp_path / "f", eccodes.codes_get_message(handle))
    with open_source(path, "r+") as target:
        target.arrays["t"][0] = 300.0
    assert (np.isnan(whole(path)) == (T[0] > 281)).all()
    assert np.nanmax(whole(path)) == pytest.approx(300, abs=1e-3)


def test_the_missing_extra_is_named(bench, monkeypatch):
    monkeypatch.setitem(sys.modules, "cfgrib", None)
    assert "pip install '.[grib]'" in bench.refusal(save(bench.folder / "f.grib", message()))


PACKINGS = [(1, "grid_simple"), (2, "grid_simple"), (2, "grid_ccsds"), (2, "grid_jpeg"), (2, "grid_ieee")]
PACKINGS += [(2, "grid_complex"), (2, "grid_complex_spatial_differencing"), (1, "grid_second_order")]


@pytest.mark.parametrize(("edition", "packing"), PACKINGS)
@pytest.mark.parametrize(
    "scale", [{}, {"bitsPerValue": 0, "decimalScaleFactor": 2}], ids=["binary", "decimal"]
)
@pytest.mark.parametrize("value", [280.123, 262.0], ids=["within", "beyond"])
def test_what_is_not_changed_keeps_its_bits(tmp_path, edition, packing, scale, value):
    values = np.where(noise(1, *T[0].shape, seed=3)[0] > 1, np.nan, T[0])
    values[4, 4:6] = 280, np.nan
    handle = cfgrib.Message(eccodes.codes_new_from_message(message(values, edition, 1, **scale)))
    handle["packingType"] = packing
    middle = eccodes.codes_get_message(handle.codes_id)
    head, tail = b"heading\n" + message(edition=edition) + bytes(5), bytes(3) + message(T[2], edition, 2)
    path = save(tmp_path / "f", head, middle, tail)
    keys = "packingType", "md5Section1", "md5GridSection", "number", "level", "bitmapPresent"
    old = decoded(path, *keys)[1]
    with open_source(path, "r+") as target:
        stored = target.raw("t")
        stored[1, 4, 4:6] = value
        target.arrays["t"][...] = stored
        assert target.raw("t", (1, 4, 4)) == value
    new = decoded(path, *keys)[1]
    assert path.read_bytes() == head + new["bytes"] + tail
    assert [new[key] for key in keys] == [old[key] for key in keys]
    at = 4 * len(LONGITUDE) + 4
    assert new["values"][at] == pytest.approx(value, abs=1.01e-2 if scale else 2e-4)
    assert same_bits(np.delete(new["values"], at), np.delete(old["values"], at))


@pytest.mark.parametrize("edition", [1, 2])
def test_constant_fields_and_bounds(tmp_path, edition):
    wet = 1e-3 + np.abs(T[0] - 280)
    path = save(tmp_path / "f", *(message(v, edition, n) for n, v in enumerate([0 * wet, wet, wet])))
    with open_source(path, "r+") as target:
        target.arrays["t"][:2, 0, 0] = [0.37, 0.0]
        target.arrays["t"][2] = 5.0
    dry, dried, level = whole(path).reshape(3, -1)
    assert dry[0] == pytest.approx(0.37, abs=1e-5)
    assert not dry[1:].any()
    assert 0 <= dried[0] < 1e-4
    assert dried[1:] == pytest.approx(wet.ravel()[1:], abs=1e-4)
    assert (level == 5).all()


@pytest.mark.parametrize("changed", "uv")
def test_two_fields_in_one_message(tmp_path, changed):
    path, multi = tmp_path / "f", eccodes.codes_grib_multi_new()
    for n, name in enumerate("uv"):
        handle = eccodes.codes_new_from_message(message(T[n], shortName=name))
        eccodes.codes_grib_multi_append(handle, 4, multi)
    with path.open("wb") as file:
        eccodes.codes_grib_multi_write(multi, file)
    save(path, path.read_bytes(), message())
    with open_source(path, "r+") as target:
        target.arrays[changed][0, 0] = 281.0
    for name, expected in zip("uvt", T[[0, 1, 0]], strict=True):
        expected[0, 0] = 281 if name == changed else expected[0, 0]
        assert whole(path, name) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("files", "pieces"), [(1, None), (8, None), (8, 3)])
def test_an_analysis_is_written_back(bench, monkeypatch, files, pieces):
    if pieces:
        monkeypatch.setattr(Job, "read", in_pieces(pieces))
    members = [b"".join(mixed(number)) for number in range(8)]
    contents = members if files == 8 else [b"".join(members)]
    paths = [save(bench.folder / f"{n}.grib", content) for n, content in enumerate(contents)]
    obs = table(variable="t2m", lat=[42.0], lon=[12.0], value=286.0)
    root = bench.analyse(paths, obs, "--write-back", bench.folder / "new", radius="200km").root
    for name in ("t", "t2m"):
        old = np.array([whole(path, name) for path in paths]).reshape(root[name].shape)
        new = np.array([whole(bench.folder / "new" / path.name, name) for path in paths]).reshape(old.shape)
        assert new == pytest.approx(root[name].values, abs=3e-4)
        assert (new != old)[..., 2, 2].all()
        assert same_bits(new[..., 6:, :], old[..., 6:, :])
    assert [path.read_bytes() for path in paths] == contents
    assert len(list((bench.folder / "new").iterdir())) == files


@pytest.mark.slow
def test_many_members_with_other_files_are_rounded_once(bench, monkeypatch):
    folders = [bench.folder / f"mem{number}" for number in range(4)]
    for number, folder in enumerate(folders):
        bench.save(forecast().t[number].rename("skin"), f"{folder.name}/surface.nc")
        save(folder / "upper.grib", message(T[number], number=number, bitsPerValue=8))
    obs, flags = table(value=[275.0, 290.0, 250.0], error=0.05), ["--variables", "t", "--write-back"]
    bench.analyse(folders, obs, *flags, bench.folder / "whole")
    monkeypatch.setattr(ensemble, "_OPEN_FILES", 2)
    monkeypatch.setattr(Job, "read", in_pieces(4))
    bench.analyse(folders, obs, *flags, bench.folder / "streamed")
    for folder in folders:
        one, other = (bench.folder / way / folder.name / "upper.grib" for way in ("whole", "streamed"))
        assert one.read_bytes() == other.read_bytes() != (folder / "upper.grib").read_bytes()


@pytest.mark.parametrize("order", ["eccodes, pyproj, netCDF4, h5py", "h5py, netCDF4, pyproj, eccodes"])
def test_the_wheels_libraries_get_along(order):
    pytest.importorskip("pyproj")
    python(None, "-c", f"import {order}; pyproj.Transformer.from_crs(4326, 3857).transform(10, 10)")
