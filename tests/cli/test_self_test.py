"""``check`` notices kernels that compute something slightly else."""

import dataclasses

import numpy as np
import pytest
from launch import SEARCH_PATH

from mpienkpf.cli import self_test
from mpienkpf.cli.main import main
from mpienkpf.geometry.grid import Grid


def inexact_weights(analyse, forecast, table, grid, **settings):
    result = analyse(forecast, table, grid, **settings)
    return dataclasses.replace(result, ess=result.ess * (1 + 1e-6))


def open_ring(analyse, forecast, table, grid, **settings):
    return analyse(forecast, table, Grid.regular(grid.shape), **settings)


def blind_to_nan(analyse, forecast, *rest, **settings):
    return analyse(np.nan_to_num(forecast), *rest, **settings)


def single_precision(analyse, forecast, *rest, **settings):
    return analyse(forecast.astype("f4"), *rest, **settings)


@pytest.mark.parametrize("fault", [inexact_weights, open_ring, blind_to_nan, single_precision])
def test_a_wrong_result_breaks_the_check(tmp_path, monkeypatch, capsys, fault):
    assert "4 filters agree" in self_test.self_test()
    monkeypatch.setenv("PATH", SEARCH_PATH)  # Another MPI's mpirun would break the check too.
    analyse = self_test.analyse
    monkeypatch.setattr(self_test, "analyse", lambda *given, **settings: fault(analyse, *given, **settings))
    assert main(["check", str(tmp_path)]) == 1
    said = capsys.readouterr()
    assert "self-test  BROKEN" in said.out and "fast maths" in said.out and "broken in: self-test" in said.err
