"""Sorts a file's messages into cubes: one parameter on one grid and kind of level, with cfgrib's names."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cfgrib
import numpy as np
from cfgrib.dataset import compute_index_keys, open_fileindex, open_from_index

from mpienkpf.errors import InputError

# Where a message starts. The later fields of a message that holds several have their number too.
Address = int | tuple[int, int]

# These number the parameters for which ecCodes has no name, in GRIB 2 and in GRIB 1.
_CODES = ("discipline", "parameterCategory", "parameterNumber", "table2Version", "indicatorOfParameter")
_SCANNING = ("iScansNegatively", "jPointsAreConsecutive", "alternativeRowScanning")
_SAME_IN_A_CUBE = ("paramId", "typeOfLevel", "stepType", "md5GridSection")
# A control and its perturbed members differ in dataType, and cfgrib would keep them apart for that.
_IGNORED = ("dataType", "subCentre")
_ALONG_THE_GRID = {"eastward_wind": "x_wind", "northward_wind": "y_wind"}


@dataclass(frozen=True, eq=False)
class Cube:
    """``addresses`` has the leading ``dims``, and ``plane`` is the shape of the others: of one message."""

    name: str
    dims: tuple[str, ...]
    addresses: np.ndarray
    plane: tuple[int, ...]
    attrs: dict[str, Any]
    coordinates: dict[str, Any]  # cfgrib's variables


def start_of(address: Address) -> int:
    return address[0] if isinstance(address, tuple) else address


def cubes_of(path: Path) -> tuple[list[Cube], dict[str, Any]]:
    """With the file's attributes. No index is written to disk."""
    keys = [*compute_index_keys(), *_CODES]
    stream = cfgrib.FileStream(str(path), errors="raise")
    index = open_fileindex(stream, indexpath="", index_keys=keys, ignore_keys=_IGNORED)
    groups = defaultdict(list)
    for entry in index.iter_index():
        header = dict(zip(index.index_keys, entry[0], strict=True))
        code = "" if header["paramId"] else "_".join(str(header[k]) for k in _CODES if header[k] != "undef")
        groups[code, *(header[key] for key in _SAME_IN_A_CUBE)].append(entry)
    cubes: list[Cube] = []
    attrs: dict[str, Any] = {}
    for (code, *_), entries in groups.items():
        own = type(index)(
            stream, index.index_keys, field_ids_index=entries, computed_keys=index.computed_keys
        )
        _check_grid(path, own.first())
        dataset = open_from_index(own, read_keys=_SCANNING, errors="ignore")
        cubes.append(_cube(path, code, dict(dataset.variables), sum(len(found) for _, found in entries)))
        attrs = dataset.attributes | attrs
    # The history is cfgrib's own, with the time of reading.
    return cubes, {key: value for key, value in attrs.items() if key != "history"}


def _check_grid(path: Path, message: Any) -> None:
    name, grid = message["shortName"], message["gridType"]
    if grid.endswith("sh") or "bf" in grid.split("_"):
        raise InputError(
            f"{name} in {path} is spectral. Transform it to a grid, as `cdo sp2gp` does, or leave it out "
            f"with `grib_copy -w gridType!={grid} {path} OUT`."
        )
    if message.get("jPointsAreConsecutive") and not grid.startswith("regular"):
        raise InputError(
            f"{name} in {path} is stored column by column on a {grid} grid, which cfgrib cannot place. "
            "Convert the file to NetCDF."
        )


def _cube(path: Path, code: str, variables: dict[str, Any], messages: int) -> Cube:
    name = next(name for name, variable in variables.items() if "GRIB_paramId" in variable.attributes)
    field = variables.pop(name)
    name, rank = f"parameter_{code}" if code else name, field.data.geo_ndim
    addresses = np.full(field.data.shape[:-rank], None, object)
    for place, found in field.data.field_id_index.items():
        addresses[place] = found[0]
    present = len(field.data.field_id_index)
    if messages > present:
        raise InputError(
            f"{path} has several messages of {name} for one member, time and level. If they are members, "
            "give each a file or a `number`; if not, leave some out with `grib_copy -w`."
        )
    if present < addresses.size:
        gap = next(place for place, address in np.ndenumerate(addresses) if address is None)
        where = ", ".join(f"{d} {variables[d].data[i]}" for d, i in zip(field.dimensions, gap, strict=False))
        raise InputError(
            f"{path} lacks the message of {name} for {where}. Copy or write the file again, or keep what is "
            "complete with `grib_copy -w`."
        )
    if field.attributes.get("GRIB_iScansNegatively") and "longitude" in field.dimensions:
        along = variables["longitude"]  # ecCodes sorts these, whichever way the values run.
        variables["longitude"] = type(along)(along.dimensions, np.sort(along.data)[::-1], along.attributes)
    return Cube(name, field.dimensions, addresses, field.data.shape[-rank:], _attributes(field), variables)


def _attributes(field: Any) -> dict[str, Any]:
    dropped = ("GRIB_missingValue", "coordinates")
    attrs = {
        key: value
        for key, value in field.attributes.items()
        if key not in dropped and not (isinstance(value, str) and value == "unknown")
    }
    turned = not attrs["GRIB_gridType"].startswith(("regular", "reduced", "mercator", "unstructured"))
    if turned and attrs.get("GRIB_uvRelativeToGrid") and attrs.get("standard_name") in _ALONG_THE_GRID:
        attrs["standard_name"] = _ALONG_THE_GRID[attrs["standard_name"]]
    return attrs | {"_FillValue": np.float64(np.nan)}
