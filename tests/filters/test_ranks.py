"""The same bits on any number of ranks."""

from pathlib import Path

import pytest
from launch import python

PROGRAM = Path(__file__).with_name("ranks_program.py")
pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("ranks", [1, 2, 3, 5])
def test_every_method_on_uneven_and_empty_slabs(ranks):
    assert "identical in 59 cases" in python(ranks, "-m", "mpi4py", PROGRAM).stdout


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_every_method_on_64_ranks():
    assert "identical in 9 cases" in python(64, "-m", "mpi4py", PROGRAM, "brief", timeout=800).stdout
