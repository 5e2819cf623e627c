"""Run on several ranks in a folder: whatever they read in shares must be what one rank reads alone."""

import re
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO

import numpy as np
import pytest
import xarray as xr
from files.cases import assert_same_file
from mpi4py import MPI
from table_cases import CLEAN, columns, forecast, saved, target
from test_dart import FORMS, MAPPING, RECORDS, as_text
from test_formats import geometry

from mpienkpf import Grid, InputError, Observations
from mpienkpf import analyse as analyse_arrays
from mpienkpf.cli import analyse
from mpienkpf.cli.main import parser_of
from mpienkpf.io.tables.options import TableOptions
from mpienkpf.io.tables.read import read_shares
from mpienkpf.options import build, flag
from mpienkpf.parallel import ranks as ranks_module
from mpienkpf.parallel.ranks import Ranks
from mpienkpf.parallel.slabs import Slabs

HEADER = "variable,lat,lon,plev,time,value,error,note,simulated_1,simulated_2,simulated_3"
ROWS = [
    f"{'t' if n % 3 else 'ps'},{n},{2 * n},850,2024-02-13 {10 + n % 9}:00,{n}.5,1,,{n},1,2" for n in range(20)
]


def text(*changes, end="\n", top=HEADER):
    rows = list(ROWS)
    for row, old, new in changes:
        assert old in rows[row]
        rows[row] = rows[row].replace(old, new, 1)
    return end.join(["A title", top, *rows])


def dated(*dates):
    return "lat,lon,time,ps,error\n" + "".join(f"1,2,{date},3,4\n" for date in dates)


def ragged():
    data = geometry("both").drop_vars("d").rename(TEMP="ps")
    data.ps.attrs = {}
    return data.assign(when=data.when.copy(data=[12.0, 13, 40]))


def swath():
    values = np.where(np.arange(24) < 15, np.nan, np.arange(24)).reshape(2, 3, 4)
    coords = {"time": [12.0, 18], "lat": [1.0, 2, 3], "lon": [1.0, 2, 3, 4]}
    return xr.Dataset(
        {"ps": (tuple(coords), values), "simulated": ((*coords, "k"), values[..., None] + [0, 1, 2])}, coords
    )


def plain(value=("1", "2", "3", "4", "5")):
    given = {
        "variable": ["t", "t", "ps", "u", "t"],
        "value": list(value),
        "plev": [500.0] * 5,
        "lat": range(5),
    }
    return xr.Dataset({name: ("n", own) for name, own in given.items()}).assign(lon=1, time=12, error=1)


LONG = '"' + "a long\n" * 300 + '"'
# Each has its tables, its options, and a part of the message if it is refused.
CASES = {
    **{f"ends {end!r}": ([text(end=end)], {}, "") for end in ("\n", "\r\n", "\r", "\n\n# a remark\n")},
    **{code: ([text().encode(code)], {}, "") for code in ("utf-16", "utf-8-sig")},
    "units": ([text(top=f"{HEADER}\n-,deg,deg,Pa,UTC,-,-,,,,")], {}, ""),
    "a cell over several shares": ([text((4, ",,", f",{LONG},"), (19, ",,", ',"a\nb",'))], {}, ""),
    "no rows": ([HEADER], {}, ""),
    "fewer rows than ranks": ([dated("2024021312")], {}, ""),
    "one date settles the order": ([dated(*["01/02/2024"] * 9, "13/02/2024 12:00")], {}, ""),
    "one comma is decimal": ([dated(*["12"] * 9).replace(",3,", ',"3,125",') + '1,2,12,"3,5",4'], {}, ""),
    "one unknown name": ([CLEAN + CLEAN.replace("ps,", "fog,")], {}, ""),
    "one error is missing": ([text((18, ".5,1,", ".5,,"))], {"obs_error": "ps=3"}, ""),
    "several tables": ([CLEAN, plain(), text(), FORMS["binary"]], {"obs_variable": MAPPING}, ""),
    "ragged and gridded": ([ragged(), swath()], {"obs_error": 1}, ""),
    **{f"DART {form}": ([own], {"dart_priors": True}, "") for form, own in FORMS.items()},
    "two bad numbers": ([text((9, ".5,1,", ".5,x,"), (10, ",850", ",y"), (17, ",850", ",z"))], {}, "line 12"),
    "a bad number and a long row": ([text((9, ",850", ",y"), (11, ",850", ",850,1"))], {}, "line 12"),
    "a bad date and a bad number": ([text((1, "-02-", "-22-"), (18, ",850", ",y"))], {}, "line 21"),
    "an open quotation": ([text((7, ",,", ',"a,'))], {}, "line 10"),
    "both decimal marks": ([text((16, "16.5", '"16,5"'))], {}, "line 19"),
    "an ambiguous date": ([dated(*["02/02/2024"] * 8, "01/02/2024")], {}, "line 10"),
    "a word among arrays": ([plain("123x5")], {}, "row 4"),
    "a damaged record": (
        [as_text(RECORDS).replace(b"282.0\n283.0", b"28x.0\n283.0")],
        {"dart_priors": True},
        "observation",
    ),
    "a cut record": ([FORMS["binary"][:-9]], {}, "observation 8"),
}


def outcome(paths, options, ranks):
    try:
        return read_shares(paths, build(TableOptions, options, flag), target(), ranks)
    except InputError as problem:
        return str(problem)


def contents(rows):
    simulated = None if rows.simulated is None else rows.simulated[np.arange(len(rows))]
    return columns(rows) | {"source": rows._source} | ({} if simulated is None else {"simulated": simulated})


def check_the_command(ranks):
    """Shares of unlike tables, among them a derived quantity and a name that only one rank meets."""
    if ranks.rank == 0:
        forecast({"t": {"units": "K"}, "ps": {}}, members=3).to_netcdf("forecast.nc")
        saved(text((19, "t,", "twice,"), (1, "t,", "a radiance,"), (19, "19,1,2", ",,")), "a.csv")
        plain().to_netcdf("b.nc")
    ranks.barrier()
    words = "forecast.nc --obs a.csv --verify b.nc --derive twice=2*t --radius 3000km --method letkf --output"
    said = []
    for own, output in ((Ranks(), f"alone{ranks.rank}.h5"), (ranks, "shared.h5")):
        with redirect_stdout(StringIO()) as out, redirect_stderr(out):
            analyse.run(parser_of("analyse").parse([*words.split(), output]), own)
        said.append(re.sub(r"(?ms)^seconds.*?\.h5$", "", out.getvalue()))
    ranks.barrier()
    if ranks.rank == 0:
        assert_same_file("alone0.h5", "shared.h5")
        assert said[0] == said[1] and "a radiance" in said[0] and "twice  " in said[0], said


def check_that_tables_must_agree(ranks):
    slab, grid = np.arange(8.0).reshape(4, 2), Grid.regular(2 * ranks.size)
    table = Observations([0.0, 1], [1.0, np.nan if ranks.rank else -np.nan], 1)
    assert analyse_arrays(slab, table, grid, comm=ranks.comm, radius=1).status.tolist() == [0, 1]
    with pytest.raises(InputError, match="of rank 2 differ from those of rank 0 in coords"):
        analyse_arrays(slab, Observations([0.0, ranks.rank == 2], 1, 1), grid, comm=ranks.comm, radius=1)


def main():
    ranks = Ranks(MPI.COMM_WORLD)
    check_that_tables_must_agree(ranks)
    check_the_readers(ranks)
    ranks_module.PLAIN_BYTES = 0  # as for messages that are too large to pickle
    check_the_command(ranks)


def check_the_readers(ranks):
    for number, (name, (tables, options, refusal)) in enumerate(CASES.items()):
        paths = [f"{number}_{n}" for n in range(len(tables))]
        for path, table in zip(paths, tables, strict=True) if ranks.rank == 0 else ():
            table.to_netcdf(path) if isinstance(table, xr.Dataset) else saved(table, path)
        ranks.barrier()
        alone, shared = (outcome(paths, options, own) for own in (Ranks(), ranks))
        if refusal:
            assert refusal in alone and shared == alone, (name, alone, shared)
            continue
        assert not isinstance(alone, str) and not isinstance(shared, str), (name, alone, shared)
        assert (shared.notes, shared.warnings) == (alone.notes, alone.warnings), name
        own = Slabs.even(ranks, len(alone.observations)).owned
        expected = {key: column[own.start : own.stop] for key, column in contents(alone.observations).items()}
        np.testing.assert_equal(contents(shared.observations), expected, name)


if __name__ == "__main__":
    main()
