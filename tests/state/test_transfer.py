"""Sites get from the files' order to the slabs' and back, in any number of rounds."""

import pytest
from launch import TESTS, python


@pytest.mark.mpi
@pytest.mark.parametrize("edges", [(), (60,), (0, 20), (5, 5, 40, 63)])
def test_every_site_arrives(edges):
    program = TESTS / "state" / "transfer_program.py"
    assert int(python(1 + len(edges), "-m", "mpi4py", program, *edges).stdout) == 6 * 63
