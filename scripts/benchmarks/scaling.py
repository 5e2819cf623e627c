"""How time, memory and traffic grow with the problem and with the ranks.

python scripts/benchmarks/scaling.py growth|two|many
"""

import argparse
from typing import Any

from launching import reported
from workloads import METHODS, print_table


def job(ranks: int, method: str, rows: int, columns: int, *flags: str) -> list[dict[str, Any]]:
    """What each rank measured."""
    return reported(ranks, "scaling_rank.py", method, str(rows), str(columns), *flags)


def most(measured: list[dict[str, Any]], key: str) -> float:
    return max(rank.get(key, 0) for rank in measured)


def growth() -> None:
    """Ten times the sites and observations of `sparse`, on one rank."""
    rows = []
    for method in METHODS:
        small, large = job(1, method, 256, 256), job(1, method, 800, 820)
        rows.append([method, *(f"{most(large, key) / most(small, key):.1f}" for key in ("seconds", "added"))])
    print_table(["10 times the size", "Time", "Memory"], rows)


def two() -> None:
    """Speed-up on two ranks, with observations everywhere or crowded into the first quarter of the rows."""
    rows = []
    for method, size in [(METHODS[0], (2048, 1024)), *((method, (1024, 256)) for method in METHODS)]:
        pairs = [[job(ranks, method, *size, *flags) for ranks in (1, 2)] for flags in ([], ["--crowded"])]
        gains = [f"{most(one, 'seconds') / most(both, 'seconds'):.2f}" for one, both in pairs]
        rows.append([method, "{} x {}".format(*size), *gains])
    print_table(["2 ranks against 1", "Sites", "Even", "Crowded"], rows)


def many() -> None:
    """Weak scaling with 96 x 512 sites a rank. Each figure is the largest of any rank."""
    rows = []
    for method in ("block-lenkpf", "letkf"):
        for ranks in (4, 16, 64):
            measured = job(ranks, method, 96 * ranks, 512, "--repeats", "1")
            figures = [
                most(measured, "peak") / 1e6,
                most(measured, "compute") * 1e3,
                most(measured, "messages"),
            ]
            figures += [most(measured, key) / 1e3 for key in ("sent", "received")]
            figures += [most(measured, key) for key in ("collectives", "barriers")]
            rows.append([method, ranks, *(f"{figure:.0f}" for figure in figures)])
    traffic = ["Messages", "kB sent", "kB received", "Collectives", "Barriers"]
    print_table(["", "Ranks", "Peak MB", "Compute ms", *traffic], rows)


if __name__ == "__main__":
    tables = {"growth": growth, "two": two, "many": many}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    tables[parser.parse_args().table]()
