import pytest
from files.cases import Bench


@pytest.fixture
def bench(tmp_path, capsys):
    return Bench(tmp_path, capsys)
