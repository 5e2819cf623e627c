"""A small synthetic case: temperature and rain over Europe, with soundings and rain gauges.

The truth is drawn just as the members are, so the forecast's spread is honest.
"""

from pathlib import Path

import netCDF4
import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter

MEMBERS = 24
_LATITUDE, _LONGITUDE = np.arange(36.0, 60.0), np.arange(-10.0, 30.0)
_PRESSURE = np.array([850.0, 700.0, 500.0])
_TIME = "2024-02-13T12:00"
_SOUNDINGS, _GAUGES = 60, 200
_ERRORS = {"t": 0.5, "rain": 0.3}
_ATTRIBUTES = {
    "member": {"standard_name": "realization"},
    "time": {"standard_name": "time", "units": f"hours since {_TIME}", "calendar": "standard"},
    "pressure": {"standard_name": "air_pressure", "units": "hPa", "positive": "down"},
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
    "t": {"standard_name": "air_temperature", "units": "K", "coordinates": "time"},
    "rain": {"standard_name": "rainfall_rate", "units": "mm h-1", "coordinates": "time"},
}


def write_sample(forecast: Path, truth: Path, table: Path, *members: Path) -> None:
    random = np.random.default_rng(0)
    weather = _weather(random, MEMBERS + 1)
    real = {name: field[-1] for name, field in weather.items()}
    _write(forecast, {name: field[:-1] for name, field in weather.items()}, ("member",))
    _write(truth, real, ())
    for number, path in enumerate(members):
        _write(path, {name: field[number] for name, field in weather.items()}, ())
    table.write_text(_observed(random, real), encoding="utf-8")


def _smooth(random: np.random.Generator, count: int, cells: float) -> np.ndarray:
    """Random fields of unit variance, cut from larger ones so that the edges are like the middle."""
    margin = int(3 * cells)
    noise = random.standard_normal((count, len(_LATITUDE) + 2 * margin, len(_LONGITUDE) + 2 * margin))
    fields = gaussian_filter(noise, (0, cells, cells), mode="wrap")
    return fields[:, margin:-margin, margin:-margin] / fields.std()


def _weather(random: np.random.Generator, count: int) -> dict[str, np.ndarray]:
    """A wavy front whose place is uncertain, with a band of showers along it."""
    front = 48 + 4 * np.sin(np.radians(9 * _LONGITUDE))
    north = _LATITUDE[:, None] - front + 1.2 * _smooth(random, count, 4)
    deep = _smooth(random, count, 3)
    levels = [
        mean - 5 * np.tanh(north / 4) + deep + 0.5 * _smooth(random, count, 3) for mean in (273, 264, 248)
    ]
    lift = 2.5 * np.exp(-((north / 3) ** 2)) + 0.6 * _smooth(random, count, 2) - 1
    return {"t": np.stack(levels, axis=1), "rain": 2 * np.maximum(lift, 0) ** 1.5}


def _write(path: Path, fields: dict[str, np.ndarray], members: tuple[str, ...]) -> None:
    axes: dict[str, np.ndarray] = {name: np.arange(MEMBERS, dtype=np.int32) for name in members}
    axes |= {"pressure": _PRESSURE, "latitude": _LATITUDE, "longitude": _LONGITUDE}
    dims = {name: (name,) for name in axes} | {"t": tuple(axes), "rain": (*members, "latitude", "longitude")}
    values = (
        axes | {"time": np.array(0.0)} | {name: field.astype(np.float32) for name, field in fields.items()}
    )
    try:
        with netCDF4.Dataset(path, "w") as file:
            file.setncatts({"Conventions": "CF-1.8", "title": "Synthetic sample data of mpienkpf"})
            for name, nodes in axes.items():
                file.createDimension(name, len(nodes))
            for name, array in values.items():
                variable = file.createVariable(name, array.dtype, dims.get(name, ()))
                variable.setncatts(_ATTRIBUTES[name])
                variable[...] = array
    except RuntimeError as problem:  # the library's way to report a failed write
        raise OSError(str(problem)) from None


def _observed(random: np.random.Generator, truth: dict[str, np.ndarray]) -> str:
    """Every fifth station is held out, so that the summary can show whether the analysis is better there."""
    lines = ["variable,latitude,longitude,pressure,time,value,error,held_out"]
    for name, count, levels in (("t", _SOUNDINGS, [f"{p:g}" for p in _PRESSURE]), ("rain", _GAUGES, [""])):
        corners = [_LATITUDE[0], _LONGITUDE[0]], [_LATITUDE[-1], _LONGITUDE[-1]]
        stations = random.uniform(*corners, (count, 2)).round(2)
        fields = truth[name].reshape(len(levels), len(_LATITUDE), -1).transpose(1, 2, 0)
        values = RegularGridInterpolator((_LATITUDE, _LONGITUDE), fields)(stations)
        values = np.maximum(values + _ERRORS[name] * random.standard_normal(values.shape), 0)
        for number, ((lat, lon), column) in enumerate(zip(stations, values, strict=True), 1):
            for level, value in zip(levels, column, strict=True):
                held_out = int(number % 5 == 0)
                lines.append(f"{name},{lat:g},{lon:g},{level},{_TIME},{value:.2f},{_ERRORS[name]},{held_out}")
    return "\n".join(lines) + "\n"
