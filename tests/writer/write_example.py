"""Writes a file with one of everything, on however many ranks: write_example.py PATH [compress]."""

import sys

import numpy as np

from mpienkpf.cli.launch import connect
from mpienkpf.io.writing import pieces
from mpienkpf.io.writing.contents import Contents
from mpienkpf.io.writing.writer import check_output, create
from mpienkpf.parallel.slabs import Slabs

pieces.PIECE_BYTES = 40  # So that blocks are cut along several axes, into uneven numbers of pieces.
ranks = connect()
path, compress = sys.argv[1], "compress" in sys.argv[2:]
t = np.arange(2 * 3 * 4 * 7).reshape(2, 3, 4, 7)

contents = Contents()
if ranks.rank == 0:
    for name, size in {"time": 2, "member": 3, "lat": 4, "lon": 7, "observations/row": 5, "none": 0}.items():
        contents.dimension(name, size)
    contents.field("t", ("time", "member", "lat", "lon"), "f4", {"units": "K", "_FillValue": np.nan})
    contents.field("flipped", ("lon", "member", "lat"), ">f8", {"units": "°C", "empty": ""})
    contents.field("nothing", ("none", "lat"), "f8")
    contents.field("scalar", (), "i4")
    contents.small("lat", ("lat",), [30.0, 10.0, -10.0, -30.0], {"NAME": "copied by mistake"})
    contents.small("member", ("member",), ["control", "première", "2"])
    contents.small("time", ("time", "lat"), np.ones((2, 4)))
    contents.small("crs", (), 0, {"parallels": [30.0, 60.0], "words": ["a", "bc"], "switch": True})
    contents.field("diagnostics/gamma", ("lat", "lon"), "f8")
    contents.field("observations/status", ("row",), "i1", {"flag_values": np.arange(3, dtype="i1")})
    contents.attributes("", {"format_version": 99, "history": "x" * 100_000})
    contents.attributes("", {f"setting_{number}": number for number in range(30)})

check_output(ranks, path, compress=compress)
with create(ranks, path, contents, compress=compress) as output:
    rows = Slabs.even(ranks, 4).owned
    owned = t[:, :, rows.start : rows.stop]
    for time in range(2):
        output.write("t", (time, 0, rows.start, 0), owned[time : time + 1])
    output.write("flipped", (0, 0, rows.start), owned[1].transpose(2, 0, 1))
    output.write("nothing", (0, 0), None)
    output.write("diagnostics/gamma", (rows.start, 0), owned[0, 0] / 100)
    last = ranks.rank == ranks.size - 1
    output.write("scalar", (), np.array(7) if last else None)
    output.write("observations/status", (0,), np.array([0, 1, 2, 1, 0]) if last else None)
    output.late.dimension("scores/cycle", 3)
    output.late.small("scores/rmse", ("cycle", "lat"), np.full((3, 4), 0.5), {"long_name": "error"})
    output.late.attributes("t", {"comment": "late"})
