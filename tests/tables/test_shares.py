from pathlib import Path

import pytest
from launch import python


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [3, pytest.param(7, marks=pytest.mark.slow)])
def test_ranks_read_and_say_what_one_does_alone(ranks):
    python(ranks, "-m", "mpi4py", Path(__file__).with_name("share_cases.py"))
