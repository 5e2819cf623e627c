import struct

import numpy as np
import pytest
from launch import DATA, needs_data
from table_cases import columns, read, saved, target, target_on

from mpienkpf import Grid, InputError
from mpienkpf.observations.status import Status
from mpienkpf.state.layout import Axis, Layout, Variable

TYPES = {4: "GPSRO_REFRACTIVITY", 5: "RADIOSONDE_TEMPERATURE", 68: "ACARS_TEMPERATURE", 9: "LAND_PRESSURE"}
COPIES = [
    "prior ensemble mean",
    "NCEP BUFR observation",
    *(f"prior ensemble member {n:6}" for n in (1, 2, 3)),
]
FLAGS = ["some centre's own QC", "DART quality control"]
DAY = 154_540  # 2024-02-13
MAPPING = ["*_TEMPERATURE=t", "LAND_PRESSURE=ps"]


def record(kind, value, vertical=(85000.0, 2), flags=(0.0, 0.0), metadata=(), seconds=43200):
    location = (float(np.radians(355)), float(np.radians(-30)), *vertical)
    copies = [0.0, value, value + 1, value + 2, value + 3] if value > 0 else [value] * 5
    return [*copies, *flags], location, kind, metadata, seconds


RECORDS = [
    record(5, 280.0),
    record(4, 225.0, (2600.0, 3), metadata=[(1.0,), (2, 3), (0.0, 0.0, 0.0)]),
    record(68, -888888.0),
    record(9, 99000.0, (120.0, -1), seconds=55800),
    record(5, 281.0, flags=(9.0, 0.0)),
    record(5, 282.0, flags=(0.0, 7.0)),
    record(5, 283.0, (850.0, 3)),
    record(5, 284.0, seconds=0),
]


def as_text(records=RECORDS, location="loc3d"):
    lines = [
        " obs_sequence",
        "obs_kind_definitions",
        len(TYPES),
        *(f"{n:9} {name}" for n, name in TYPES.items()),
    ]
    lines += [
        f"num_copies: {len(COPIES)} num_qc: 2",
        f"num_obs: {len(records)} max_num_obs: 99",
        *COPIES,
        *FLAGS,
    ]
    lines += [f"first: 1 last: {len(records)}"]
    for count, (copies, place, kind, metadata, seconds) in enumerate(records, 1):
        lines += [
            f" OBS {count:12}",
            *copies,
            "-1 -1 -1",
            "obdef",
            location,
            " ".join(map(str, place)),
            "kind",
            kind,
        ]
        lines += [*(f"gpsroref {entry}" for entry in metadata), f"{seconds} {DAY}", "2.25D0"]
    return "\n".join(map(str, lines)).encode() + b"\n"


def as_binary(order="<"):
    def packed(*numbers):
        return struct.pack(order + "".join("d" if isinstance(n, float) else "i" for n in numbers), *numbers)

    parts = [b"obs_sequence", b"obs_type_definitions", packed(len(TYPES))]
    parts += [packed(code) + name.ljust(31).encode() for code, name in TYPES.items()]
    parts += [packed(len(COPIES), 2, len(RECORDS), 99), *(name.ljust(64).encode() for name in COPIES + FLAGS)]
    parts += [packed(1, len(RECORDS))]
    for copies, place, kind, metadata, seconds in RECORDS:
        parts += [*map(packed, copies), packed(-1, -1, -1), packed(*place), packed(kind)]
        parts += [*(packed(*entry) for entry in metadata), packed(seconds, DAY), packed(2.25)]
    return b"".join(packed(len(part)) + part + packed(len(part)) for part in parts)


FORMS = {
    "text": as_text(),
    "text from Windows": as_text().decode().replace("\n", "\r\n").encode("utf-16"),
    "binary": as_binary(),
    "big-endian": as_binary(">"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(form):
    reading = read(saved(FORMS[form]), obs_variable=MAPPING)
    rejected, outside = Status.REJECTED_BY_SOURCE, (Status.OUTSIDE_LEVELS, Status.OUTSIDE_TIME)
    np.testing.assert_equal(
        columns(reading.observations),
        {
            "coords": [[-30, 355]] * 8,
            "value": [280, 225, np.nan, 99000, 281, 282, 283, 284],
            "error": [1.5] * 8,
            "variable": ["t", "GPSRO_REFRACTIVITY", "t", "ps", "t", "t", "t", "t"],
            "held_out": [False] * 8,
            "_status": [0, Status.UNKNOWN_VARIABLE, 0, 0, rejected, rejected, *outside],
            "plev": [850, np.inf, 850, np.nan, 850, 850, np.inf, 850],
            "time": [12, 12, 12, 15.5, 12, 12, 12, 0],
        },
    )
    assert reading.observations.simulated is None and "--dart-priors" in reading.notes[1]
    assert "GPSRO_REFRACTIVITY (1 row)" in reading.warnings[0]
    assert any("another vertical coordinate" in warning for warning in reading.warnings)

    with_priors = read("obs.csv", dart_priors=True, max_qc=9).observations
    assert with_priors._status[:5].tolist() == [0] * 5
    expected = [[226, 227, 228], [np.nan] * 3, [285, 286, 287]]
    np.testing.assert_array_equal(with_priors.simulated[np.array([1, 2, 7])], expected)


@pytest.mark.parametrize("form", ["text", "binary"])
def test_a_file_cut_anywhere_is_refused(form):
    content = FORMS[form]
    for length in range(16, len(content) - 7, 13):
        with pytest.raises(InputError, match=r"cut short|truncated"):
            read(saved(content[:length]))


def test_unmapped_types_are_flagged_and_an_empty_sequence_is_empty():
    assert (read(saved(as_text())).observations._status == Status.UNKNOWN_VARIABLE).all()
    assert len(read(saved(as_text([]))).observations) == 0


def test_identity_observations_on_a_ring():
    ring = target_on(Grid.cartesian(np.arange(8) / 8, periodic=True), Layout((Variable("x"),)), 3)
    content = as_text([([1.0] * 7, (0.375,), -4, (), 0)], "loc1d")
    observations = read(saved(content), against=ring, obs_variable="identity=x").observations
    assert observations.coords.tolist() == [[0.375]] and observations._status == [0]
    with pytest.raises(InputError, match="locations of the kind loc2D"):
        read(saved(content.replace(b"loc1d", b"loc2D")), against=ring)


@pytest.mark.parametrize(("nodes", "expected"), [(np.arange(8), 3), (10 + 2 * np.arange(8), 16)])
def test_a_place_on_a_ring_is_a_share_of_it(nodes, expected):
    ring = target_on(Grid.cartesian(nodes, periodic=True), Layout((Variable("x"),)), 3)
    content = saved(as_text([([1.0] * 7, (0.375,), -4, (), 0)], "loc1d"))
    assert read(content, against=ring, obs_variable="identity=x").observations.coords.tolist() == [[expected]]


@pytest.mark.parametrize(
    ("nodes", "expected"),
    [([0, 1, 2], [0, 1.5, 2, 3]), ([0.9, 0.5, 0.3], [0.9, 0.4, 0.3, 0.1]), ([2, 3, 4], [1, 2.5, 3, 4])],
)
def test_model_levels_count_from_one(nodes, expected):
    layout = Layout((Variable("t", (Axis("k", np.array(nodes, float), "vertical"),)),))
    against = target_on(Grid.latlon([-60, 0], [0, 180]), layout, 3)
    content = saved(as_text([record(5, 280.0, (level, 1)) for level in (1.0, 2.5, 3.0, 4.0)]))
    rows = read(content, against=against, obs_variable="*=t").observations
    np.testing.assert_allclose(rows.levels["k"], expected)


@needs_data
@pytest.mark.parametrize(("name", "count"), [("1000", 1000), ("ascii.medium", 1001), ("binary.small", 10)])
def test_files_that_dart_wrote(name, count):
    against = target([0], "hours since 2019-12-01 21:00", members=80)
    priors = name != "ascii.medium"
    path = DATA / "dart" / f"obs_seq.final.{name}"
    observations = read(
        path, against=against, obs_variable="*_TEMPERATURE=t", dart_priors=priors
    ).observations
    assert len(observations) == count and observations._status[0] == 0
    assert (observations.value[0], observations.error[0], observations.levels["plev"][0]) == (
        230.16,
        1,
        239.5,
    )
    np.testing.assert_allclose(observations.coords[0], [40.01, 274.46])
    if priors:
        np.testing.assert_allclose(observations.simulated[np.array([0])].mean(), 231.310652489197)
