"""Jobs too large for the machine are refused before they allocate, and extreme lengths do no harm."""

import tracemalloc

import numpy as np
import pytest
from run_cases import layers, write_config
from sweep_cases import write_sweep

from mpienkpf import Grid, InputError, Observations, analyse
from mpienkpf.cli import memory
from mpienkpf.cli.main import main
from mpienkpf.experiments.config import parse_config, read_config
from mpienkpf.experiments.cycling import run_in_memory
from mpienkpf.experiments.footprint import Footprint
from mpienkpf.parallel.ranks import Ranks


@pytest.fixture(autouse=True)
def _on_a_small_node(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1000")


@pytest.mark.parametrize(
    "changes",
    [
        {"model": {"sites": 10**12}},
        {"members": 10**9},
        layers(model={"rows": 10**5}, members=1000),
    ],
)
def test_a_run_or_a_sweep_that_cannot_fit(tmp_path, capsys, changes):
    config = tmp_path / write_config(tmp_path, **changes)
    assert main(["run", str(config)]) == 2
    config.write_text(config.read_text() + "\n[sweep]\nseeds = 2\n")
    assert main(["sweep", str(config)]) == 2
    first, second = capsys.readouterr().err.splitlines()
    assert "This run needs about" in first and "A run needs about" in second
    assert all("SLURM's --mem is 1.05 GB" in line for line in (first, second))
    assert [path.name for path in tmp_path.iterdir()] == [config.name]


def test_the_runs_of_a_sweep_must_fit_side_by_side(monkeypatch):
    own = memory.demands
    monkeypatch.setattr(memory, "demands", lambda ranks, needed: own(ranks, needed) * 8)
    room = memory.WholeRuns(Ranks())
    room.admit(Footprint(1000, 1, 30_000))  # 240 MB, and the libraries
    room.check(runs=3)
    with pytest.raises(InputError, match="Use at most 3 ranks on a node"):
        room.check(runs=4)


def test_runs_are_counted_before_they_are_made(tmp_path, capsys):
    values = list(range(2, 1002))
    config = write_sweep(tmp_path, {"grid": {"members": values, "cycles": values, "burn_in": values}})
    assert main(["sweep", str(config)]) == 2
    assert "The sweep has over 1000000 runs" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("free", [False, True])
def test_the_estimate_is_near_what_a_run_takes(tmp_path, free):
    changes = {"model": {"sites": 10_000}, "members": 40, "cycles": 1, "free": free}
    config = parse_config(*read_config(write_config(tmp_path, **changes)))
    tracemalloc.start()
    run_in_memory(config)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.6 < Footprint.of(config).bytes(1) / peak < 1.1


GRIDS = {"plane": Grid.regular((4, 5)), "sphere": Grid.latlon(np.arange(4.0), np.arange(5.0))}


def analysed(grid, **settings):
    forecast = np.random.default_rng(0).normal(size=(6, 4, 5))
    table = Observations([[1.0, 1.0], [2.0, 3.0], [2.0, 3.01]], 1.0, 1.0)
    return analyse(forecast, table, GRIDS[grid], **settings).ensemble


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("method", ["block-lenkpf", "letkf", "naive-lenkpf"])
def test_extreme_lengths_act_as_large_or_small_ones(grid, method):
    def same(extreme, usual):
        found, expected = (analysed(grid, method=method, **settings) for settings in (extreme, usual))
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)

    same({"radius": 1e308}, {"radius": 1e9})
    for key, usual in (("radius", {}), ("thin", {"radius": 2})):
        try:
            same(usual | {key: 1e-300}, usual | {key: 1e-4})
        except InputError as refusal:
            assert key == "thin" or method == "block-lenkpf"
            assert "too small for this grid" in str(refusal) or "blocks are tiny" in str(refusal)
