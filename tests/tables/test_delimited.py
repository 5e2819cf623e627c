import re

import numpy as np
import pytest
from table_cases import CLEAN, assert_clean, read, rows, saved, target, target_on

from mpienkpf import Grid, InputError
from mpienkpf.observations.status import Status
from mpienkpf.state.layout import Layout, Variable

HEADER, *BODY = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def lines(*parts):
    return "\n".join(parts) + "\n"


def with_column(name, cell, first=False):
    pairs = zip(CLEAN.splitlines(), [name, cell, cell, cell], strict=True)
    return lines(*(",".join(pair[::-1] if first else pair) for pair in pairs))


RESAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "a code page in an unused column": with_column("station", "Zürich").encode("cp1252"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": EUROPEAN,
    "quoted decimal commas": re.sub("[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "a separator hint": "sep=;\n" + EUROPEAN,
    "bars": CLEAN.replace(",", " | "),
    "aligned by spaces": "# " + CLEAN.replace(",,", ",nan,").replace(",", "   ").replace("\n", " \n  "),
    "title rows": lines("Soundings: value and error,,,", "exported 2024, 3, 4", "", ",,,,,,") + CLEAN,
    "a comment that lists the columns": f"# {HEADER}\n{CLEAN}# the end\n",
    "empty rows": lines(HEADER, "", BODY[0], ",,,,,,", "  ", *BODY[1:], "", "\x1a"),
    "joined files": lines(HEADER, BODY[0], "\ufeff" + HEADER, *BODY[1:]),
    "a row of totals": CLEAN + "Total,13.75,292.75,1550,,101607,81.75\n",
    "upper case": CLEAN.upper(),
    "other names": lines("Variable , Lat,LON,Pressure (hPa),Date Time,Obs value,sigma", *BODY),
    "a row of units": lines(HEADER, ",degrees_north,degrees_east,Pa,UTC,K,K", *BODY)
    .replace("850", "85000")
    .replace("700", "70000"),
    "an index": with_column("", "7", first=True),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "remarks over two lines": with_column("remark", '"cloudy, then\n""clear"""', first=True),
    "variances": lines(
        HEADER + "_variance", BODY[0][:-3] + ".25", BODY[1] + "e0", BODY[2][:-4] + "1.5625"
    ).replace("80e0", "6400"),
    "Fortran and typeset numbers": CLEAN.replace("e-07", "D-07")
    .replace("-33", "\u221233")
    .replace(",,", ",NA,"),
}


@pytest.mark.parametrize("name", RESAVED)
def test_a_resaved_table_reads_as_the_clean_one(name):
    assert_clean(rows(RESAVED[name]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (lines(*BODY), "has no header"),
        (
            CLEAN.replace("plev", "floor"),
            r"no column for plev.*floor.*has ps \(latitude, longitude, time\), t \(",
        ),
        (CLEAN.replace("error", "quality"), "no column for error.*--obs-error"),
        (CLEAN.replace("variable", "what"), "no column for variable.*The forecast has ps"),
        (
            CLEAN.replace("\nt,", "\ntemp,").replace("\nps,", "\nslp,"),
            r"temp \(2 rows\).*The forecast has ps",
        ),
        (with_column("error_variance", "1"), "both error and error_variance"),
        (with_column("value", "1"), "two columns that may hold value"),
        (with_column("held_out", "maybe"), "line 2: held_out is 'maybe'"),
        (CLEAN.replace("281.5", "281.5K"), "line 2: value is '281.5K'"),
        (CLEAN.replace("281.5", "281,5"), "line 2.*has 8 cells"),
        (CLEAN[:-10], "line 4.*has 6 cells"),
        (CLEAN.replace("ps,", '"ps,'), "line 3: a quotation mark"),
        (with_column("note", "a").replace("0.5,a", '0.5,"a'), "line 2: a quotation mark"),
        (CLEAN.replace("101325.5", '"101,325"'), "line 3: value is '101,325'.*thousands"),
        (EUROPEAN.replace("101325,5", "101.325"), "line 3: value is '101.325'.*thousands"),
        (lines(HEADER, 'ps,1,2,,12,"101,325",80'), "decimals or thousands"),
        (CLEAN.replace("ps,", "pé,").encode("cp1252"), "line 3.*UTF-8"),
        (CLEAN.replace("plev", "plev [m]"), "is in m, but the forecast's plev is in hPa"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(content, message):
    with pytest.raises(InputError, match=message):
        rows(content)


@pytest.mark.parametrize(
    "cell", ["", "nan", "NA", "#N/A", "#DIV/0!", "null", "-", "inf", "-Infinity", "*****"]
)
def test_a_missing_value_keeps_its_row(cell):
    value = rows(CLEAN.replace("281.5", cell)).value
    assert not np.isfinite(value[0]) and value[1:].tolist() == [101325.5, -2.5e-7]


def test_a_negative_variance_stays_a_bad_error():
    assert rows(CLEAN.replace("error", "error_variance").replace(",80", ",-4")).error[1] == -2


def test_a_header_alone_is_an_empty_table():
    observations = rows(HEADER)
    assert observations.coords.shape == (0, 2) and set(observations.levels) == {"plev", "time"}


def test_an_unknown_variable_among_known_ones_is_flagged():
    reading = read(saved(CLEAN.replace("ps,", "slp,")))
    assert reading.observations._status.tolist() == [0, Status.UNKNOWN_VARIABLE, 0]
    assert re.search(r"slp \(1 row\).*The forecast has ps", reading.warnings[0])


def test_options_name_columns_and_variables_and_give_errors():
    content = lines("what,north,east,p,when,y,error", *BODY).replace("\nt,", "\nTEMP_1,").replace(",0.5", ",")
    content = content.replace("850", "85000").replace("700", "70000").replace(",80", ",")
    names = ["variable=what", "lat=north", "longitude=East", "level=p[Pa]", "time=when", "value=y"]
    reading = read(saved(content), obs_column=names, obs_variable="temp*=t", obs_error=["80", "t=0.5"])
    assert_clean(reading.observations)
    assert reading.warnings == [] and "p is converted from Pa to hPa" in reading.notes[1]


def test_errors_can_be_replaced():
    assert "no effect" in read(saved(CLEAN), obs_error=2).warnings[0]
    assert rows(CLEAN, obs_error=2, obs_column={"error": "none"}).error.tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"obs_column": "valeu=value"}, "Did you mean value"),
        ({"obs_column": "value=y"}, "column y, which no table has"),
        ({"obs_column": "value"}, "ROLE=NAME"),
        ({"obs_variable": "t=temp"}, "temp, which is not analysed"),
        ({"obs_error": "temp=1"}, "unknown variable temp"),
        ({"obs_error": "t=0"}, "above 0"),
        ({"obs_error": "t=1", "obs_column": "error=none"}, "no error for ps"),
        ({"max_qc": 1}, "needs a column qc"),
        ({"dart_priors": True}, "needs a DART file"),
        ({"time_tolerance": 3}, "a duration"),
        ({"verify": "./obs.csv"}, "given twice"),
    ],
)
def test_an_option_that_cannot_work_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        rows(CLEAN, **options)


def test_levels_in_unstated_units_get_a_hint():
    (warning,) = read(saved(CLEAN.replace("850", "85000").replace("700", "70000"))).warnings
    assert "runs from 70000 to 85000" in warning and "level=plev[Pa]" in warning


def test_one_variable_needs_no_variable_column():
    assert rows("lat,lon,time,ps,error\n1,2,12,99000,50").variable.tolist() == ["ps"]
    assert rows("lat,lon,time,value,error\n1,2,12,99000,50", obs_variable="ps").variable.tolist() == ["ps"]


def test_one_of_several_variables_side_by_side():
    assert rows("lat,lon,time,t,ps,error\n1,2,12,280,99000,50", obs_variable="ps").value.tolist() == [99000]


def test_a_code_for_a_missing_longitude_does_not_wrap_round():
    assert rows(CLEAN.replace("355", "-999"))._status.tolist() == [0, 0, Status.BAD_POSITION]


def test_a_plane_in_metres_and_a_column_that_is_kept():
    grid = Grid.cartesian([0, 5000], [0, 5000], unit="m")
    attributes = {"x": {"units": "m"}, "y": {"units": "m"}, "time": {"units": "seconds since 2024-01-01"}}
    against = target_on(grid, Layout((Variable("h"),)), 3, attributes=attributes, keep=["time"])
    observations = rows("x (km),y,time,value,error\n1.5,200,2024-01-01 00:10,1,1", against=against)
    assert observations.coords.tolist() == [[200, 1500]] and observations.levels["time"] == [600]


def test_tables_follow_each_other_and_those_to_verify_come_last():
    first = saved(with_column("held_out", "no").replace("80,no", "80,YES"), "a.csv")
    second = saved("var;lon;lat;time;value;error;qc\nps;1;2;12;5;1;0\nps;1;2;12;6;1;2\n", "b.csv")
    last = saved(lines(HEADER, BODY[0]), "c.csv")
    observations = read(first, saved(HEADER), second, verify=last, max_qc=1).observations
    assert observations.value.tolist() == [281.5, 101325.5, -2.5e-7, 5, 6, 281.5]
    assert observations.held_out.tolist() == [False, True, False, False, False, True]
    assert observations._status.tolist() == [0, 0, 0, 0, Status.REJECTED_BY_SOURCE, 0]
    assert observations.coords[3].tolist() == [2, 1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_simulated_values_are_read_row_by_row(encoding):
    text = ["A title", "note,variable,lat,lon,time,value,error,simulated_10,simulated_2,Simulated 1"]
    for row in range(9000):
        text += ["", "# a remark"] * (row % 7 == 0)
        text += [f'"two\nlines",radar,0,0,12,{row},1,{row + 0.75},{row + 0.5},{"" if row == 5 else row}']
    observations = read(saved(CLEAN, "plain.csv"), saved(lines(*text).encode(encoding))).observations
    assert observations.simulated.shape == (9003, 3) and not observations._status.any()
    np.testing.assert_array_equal(observations.value[3:], np.arange(9000))
    np.testing.assert_array_equal(
        observations.simulated[np.array([1, 3, 4, 8, 9002])],
        [[np.nan] * 3, [0, 0.5, 0.75], [1, 1.5, 1.75], [np.nan, 5.5, 5.75], [8999, 8999.5, 8999.75]],
    )
    with pytest.raises(InputError, match="3 members, but the forecast has 4"):
        read("obs.csv", against=target(members=4))


@pytest.mark.parametrize(
    "row", [",-,-,-,-,-,-", "-,-,-,-,UTC,-,-", "text,--,--,,,-,-", "[-],[-],[-],[hPa],,[-],[-]"]
)
def test_a_row_of_dashes_below_the_header_is_one_of_units(row):
    header, rest = CLEAN.split("\n", 1)
    assert_clean(rows(f"{header}\n{row}\n{rest}"))
    assert len(rows(f"{header}\nt,-,-,-,-,-,-\n{rest}")) == 4
