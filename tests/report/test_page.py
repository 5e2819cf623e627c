"""The command, and the page as text."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from plot_cases import analysed, noise
from report_cases import Page, cycles

from mpienkpf.cli.main import main
from mpienkpf.report import charts
from mpienkpf.report.files import Series
from mpienkpf.report.increments import Changes

RELEASED = Path(__file__).parents[1] / "files" / "analysis_v1.h5"


def report(folder, *paths):
    assert main(["report", *paths, "--output", folder / "r.html"]) == 0
    return Page(folder / "r.html")


def test_an_output_of_the_first_release(tmp_path, capsys):
    page = report(tmp_path, RELEASED)
    rows = xarray.load_dataset(RELEASED, group="observations").to_dataframe()
    used = rows[(rows.status == 0) & (rows.variable == "t")]
    assert f"|{np.sqrt(((used.value - used.analysis_mean) ** 2).mean()):#.3g}|" in page.text
    assert "from obs.csv" in page.text and "Increment of t" in page.text and "first release" in page.text
    assert "Rank histogram of" not in page.text and "--verify" in capsys.readouterr().out


def test_wrong_files(template, tmp_path, capsys):
    (tmp_path / "cut.h5").write_bytes(template.read_bytes()[:5000])
    (tmp_path / "taken.html").write_text("mine")
    xarray.load_dataset(template).to_netcdf(tmp_path / "root.nc")
    with h5py.File(shutil.copy(template, tmp_path / "other.h5"), "r+") as file:
        file.attrs["horizontal"] = "y,x"
    for words, *arguments in [
        ("does not exist", template, tmp_path / "none.h5"),
        ("truncated", tmp_path / "cut.h5"),
        ("without its groups", tmp_path / "root.nc"),
        ("not an output of analyse", template.with_name("f.nc")),
        ("is a folder", tmp_path),
        ("given twice", template, template),
        ("a report for each model", template, tmp_path / "other.h5"),
        ("must end in .html", template, "--output", tmp_path / "a.h5"),
        ("--overwrite", template, "--output", tmp_path / "taken.html"),
    ]:
        output = [] if "--output" in arguments else ["--output", tmp_path / "r.html"]
        assert main(["report", *arguments, *output]) == 2 and words in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.glob("*.html")] == ["mine"]


@pytest.mark.slow
def test_a_line_with_a_parameter_dates_and_an_absurd_value(tmp_path):
    """The names of the files run against their dates."""
    paths, increments = [], []
    for name, day in (("a", 2), ("b", 1)):
        (folder := tmp_path / name).mkdir()
        forecast = xarray.Dataset(
            {"q": (("member", "site"), day * noise(8, 30)), "drag": ("member", day + noise(8))},
            {"time": np.datetime64(f"2024-03-0{day}T06:00", "ns")},
        )
        rows = {
            "variable": ["q", "q", "q", "zz"],
            "value": [1, -2, 1e300, 0],
            "error": 1,
            "site": [4, 9, 20, 3],
        }
        paths.append(analysed(folder, forecast, rows, 5, "--outlier", 9, "--variables", "q,drag"))
        increments.append((xarray.load_dataset(paths[-1]).q - forecast.q).mean("member"))
    changes = Changes(Series.of(paths), ["q"])
    np.testing.assert_allclose(changes.fields["q"].mean, np.mean(increments, axis=0), atol=1e-12)
    np.testing.assert_allclose(
        changes.fields["q"].rms ** 2, np.mean(np.square(increments), axis=0), atol=1e-12
    )
    np.testing.assert_allclose(
        changes.parameters["drag"].moments[:, 0, 0, 0], noise(8).mean() + np.array([1, 2])
    )
    text = report(tmp_path, *paths).text
    assert "2 analyses, 2024-03-01 06:00 to 2024-03-02 06:00: 4 of 8 observations used" in text
    assert "Mean and spread of drag" in text and "100% of the rows could not be used" in text


@pytest.mark.slow
def test_a_full_page_says_what_it_leaves_out(template, tmp_path, monkeypatch):
    monkeypatch.setattr(charts, "_BUDGET", 1000)
    text = report(tmp_path, *cycles(template, tmp_path, 2)).text
    assert "only 0 of 1 have a section" in text and "Rank histogram of" not in text and "|160|" in text


@pytest.mark.slow
def test_increments_a_transform_and_a_prior_inflation(tmp_path):
    forecast = xarray.Dataset(
        {"q": (("member", "site"), np.exp(noise(8, 30)), {"units": "mm"}), "drag": ("member", 3 + noise(8))}
    )
    rows, found = {"variable": "q", "value": [1, 2], "error": 0.5, "site": [4, 9]}, []
    flags = ["--variables", "q,drag", "--obs-transform", "q=log:0.001", "--prior-inflation", 2]
    for more in ([], ["--increments"]):
        (folder := tmp_path / str(len(more))).mkdir()
        path = analysed(folder, forecast, rows, 5, *flags, *more)
        changes = Changes(Series.of([path]), ["q"])
        found.append([*changes.fields["q"].mean, changes.parameters["drag"].moments[0, 1, 0, 0]])
    np.testing.assert_allclose(*found, atol=1e-12)
    total = np.sqrt(4 * noise(8, 30)[:, [4, 9]].var(0, ddof=1).mean() + 0.25)
    text = report(tmp_path, path).text
    assert "q (log of mm)" in text and f"|{total:#.3g}|" in text
    for name in ("q", "drag"):
        assert main(["plot", path, "--variable", name, "--overwrite"]) == 0
