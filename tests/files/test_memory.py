"""A job that cannot fit is refused, with what it would take."""

import math
import re

import netCDF4
import pytest
from files.cases import forecast, table

from mpienkpf.cli.memory import Demand, Limit, check_fit, node_limit
from mpienkpf.errors import InputError

GB = 10**9


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def test_the_tightest_limit_counts(tmp_path):
    assert node_limit(tmp_path, {"SLURM_MEM_PER_NODE": "0"}).source == "the node's memory"
    groups = {
        "job/step/memory.max": "max\n",
        "job/memory.max": "9000000\n",
        "memory/old/memory.limit_in_bytes": "8000000",
    }
    write(tmp_path / "sys/fs/cgroup", groups)
    for line, expected in (("0::/job/step", 9e6), ("3:cpu:/job\n4:memory:/old", 8e6)):
        write(tmp_path, {"proc/self/cgroup": line + "\n"})
        assert node_limit(tmp_path, {}).bytes == expected
    assert node_limit(tmp_path, {"SLURM_MEM_PER_NODE": "5"}) == Limit(5 * 2**20, "SLURM's --mem")
    assert node_limit(tmp_path, {"SLURM_MEM_PER_CPU": "2", "SLURM_CPUS_ON_NODE": "3"}).bytes == 6 * 2**20


def fit(nodes, each, ensemble=100 * GB, of_rank=math.inf):
    def needed_with(ranks):
        return ensemble * math.ceil(1000 / ranks) // 1000 + GB // 5

    limits = Limit(16 * GB, "the node's memory"), Limit(of_rank, "ulimit -v")
    demands = [
        Demand(f"node{rank // each}", needed_with(nodes * each), *limits) for rank in range(nodes * each)
    ]
    check_fit(demands, 1000, needed_with)


@pytest.mark.parametrize(
    ("nodes", "each", "ensemble"), [(1, 1, 100), (2, 8, 100), (1, 128, 100), (1, 128, 1)]
)
def test_the_advice_is_enough_and_no_more(nodes, each, ensemble):
    with pytest.raises(InputError, match="16 GB") as refusal:
        fit(nodes, each, ensemble * GB)
    wanted, ranks = map(int, re.search(r"(\d+) such nodes? with (\d+) rank", str(refusal.value)).groups())
    fit(wanted, ranks, ensemble * GB)
    if wanted > 1:
        with pytest.raises(InputError):
            fit(wanted - 1, ranks, ensemble * GB)


def test_a_limit_on_each_process_asks_for_ranks():
    with pytest.raises(InputError, match=r"ulimit -v allows 2 GB\. Use at least 6 ranks"):
        fit(1, 2, 10 * GB, of_rank=2 * GB)
    with pytest.raises(InputError, match="only one row"):
        fit(1, 2, 10**6 * GB)


def test_the_command_refuses_at_once(bench, monkeypatch):
    path = bench.folder / "vast.nc"
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in {"member": 100, "z": 10, "y": 100_000, "x": 10_000}.items():
            file.createDimension(dim, size)
        file.createVariable("t", "f4", tuple(file.dimensions), chunksizes=(1, 1, 100, 100))
    assert re.search(r"needs about [\d.]+ GB .* such nodes", bench.refusal(path, table(), radius=5))
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "20")
    assert "SLURM's --mem is 21 MB" in bench.refusal(forecast())
