"""One core: a whole `analyse` call beside its rivals, with its error and its share of the dgemm rate.

python scripts/benchmarks/speed.py [sparse dense sphere columns]
"""

import argparse
from collections import defaultdict

from workloads import MEMBERS, METHODS, WORKLOADS, Workload, best_time, print_table  # isort: skip

import numpy as np
from floor import Floor
from peers import Peers

SAMPLE = {"columns": 400}
LATTICES = ("sparse", "dense")
CALLS = 5  # of ours, and of each rival


def operations(method: str, window: np.ndarray, width: int) -> float:
    """A site's floating-point operations, leading terms only. Padding, tapers and searches count as waste."""
    n, k, probes = window.astype(float), MEMBERS, min(width, MEMBERS)
    transform = 2 * k * k * width * (width > k)
    counts = {
        "block-lenkpf": 4 * n * k * width,
        "lenkf": n**3 / 3 + probes * (2 * n**2 + 6 * n * k) + transform,
    }
    return float(counts[method].mean()) if method in counts else np.nan


def peer_times(name: str, workload: Workload, peers: Peers) -> dict[str, float]:
    """Seconds per site, once both are seen to give the analysis of our letkf."""
    ours = peers.sample(workload.analyse("letkf").ensemble)
    for peer, theirs in (("NEDAS", peers.nedas(True)), ("DAPPER", peers.dapper())):
        difference = np.abs(ours - theirs).max()
        print(f"{name}: our letkf differs from {peer}'s by at most {difference:.1e}", flush=True)
        if not difference < 1e-9:
            raise SystemExit("The analyses differ, so their times cannot be compared.")
    nedas = min(best_time(peers.nedas, eigen, repeats=CALLS) for eigen in (True, False))
    dapper = best_time(peers.dapper, repeats=CALLS)
    return {"NEDAS": nedas / len(peers.sites), "DAPPER": dapper / len(peers.sites)}


def by_turns(workload: Workload, method: str, floor: Floor | None) -> np.ndarray:
    """The least seconds of ours and of any floor. They take turns, since a machine's speed drifts."""
    trials = [
        (
            best_time(workload.analyse, method, repeats=1),
            best_time(floor.analyse, workload.forecast.copy(), repeats=1) if floor else np.nan,
        )
        for _ in range(CALLS)
    ]
    return np.min(trials, axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=list(WORKLOADS), help=", ".join(WORKLOADS))
    names = parser.parse_args().workloads
    square = np.random.default_rng(0).random((1500, 1500))
    rate = 2 * 1500**3 / best_time(np.matmul, square, square)
    times, floors, errors, shares = (defaultdict[str, dict[str, str]](dict) for _ in range(4))
    for name in names:
        workload = WORKLOADS[name]()
        peers, sites = Peers(workload, SAMPLE.get(name, 3000)), len(workload.points)
        rivals = peer_times(name, workload, peers)
        faster = min(rivals.values())
        errors["Forecast"][name] = f"{workload.error(workload.forecast):.3f}"
        if floor := Floor(workload) if name in LATTICES else None:
            errors["EAKF"][name] = f"{workload.error(floor.analyse(workload.forecast.copy())):.3f}"
        for rival, seconds in rivals.items():
            times[rival][name] = f"{seconds * 1e6:.3g}"
        window = np.array([len(near) for near, _ in peers.windows()])
        least = np.inf
        for method in METHODS:
            seconds, bare = by_turns(workload, method, floor) / sites
            times[method][name] = f"{seconds * 1e6:.3g} ({faster / seconds:.3g}x)"
            errors[method][name] = f"{workload.error(workload.analyse(method).ensemble):.3f}"
            if floor:
                least = min(least, bare)
                floors[method][name], times["EAKF"][name] = f"{seconds / bare:.2f}", f"{least * 1e6:.3g}"
            if np.isfinite(count := operations(method, window, peers.forecast.shape[1])):
                shares[method][name] = f"{count / seconds / rate:.0%}"
    tables = {
        "Microseconds per site, and times as fast as the faster of NEDAS and DAPPER": times,
        "Multiples of the EAKF's time": floors,
        "RMS error of the mean": errors,
        f"Share of the dgemm rate of {rate / 1e9:.0f} Gflop/s": shares,
    }
    for title, table in tables.items():
        print(title, end="\n\n")
        print_table(["", *names], ([key, *(row.get(n, "") for n in names)] for key, row in table.items()))


if __name__ == "__main__":
    main()
