import pytest
from report_cases import network


@pytest.fixture(scope="package")
def template(tmp_path_factory):
    return network(tmp_path_factory.mktemp("network"))
