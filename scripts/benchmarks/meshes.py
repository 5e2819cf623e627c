"""One core: a lattice given as shuffled points beside the lattice, and a mesh beside one ten times as large.

python scripts/benchmarks/meshes.py
"""

from workloads import MEMBERS, best_time, print_table  # isort: skip

import numpy as np

from mpienkpf import Grid, Observations, analyse

STEP = 0.02  # degrees between sites
RADIUS = 12 * STEP


def shuffled_lattice(side: int = 256) -> list[float]:
    """The LETKF's seconds on both, with the making of the grid."""
    random, axis = np.random.default_rng(0), STEP * np.arange(side)
    lat, lon = (part.ravel() for part in np.meshgrid(axis, axis, indexing="ij"))
    forecast, order = random.normal(size=(MEMBERS, side * side)), random.permutation(side * side)
    seen = np.arange(side * side).reshape(side, side)[::4, ::4].ravel()
    obs = Observations(np.column_stack([lat[seen], lon[seen]]), random.normal(size=len(seen)), 1.0)
    mixed = np.ascontiguousarray(forecast[:, order])

    def on_lattice() -> np.ndarray:
        fields = forecast.reshape(MEMBERS, side, side)
        return analyse(fields, obs, Grid.latlon(axis, axis), method="letkf", radius=RADIUS).ensemble

    def on_points() -> np.ndarray:
        return analyse(
            mixed, obs, Grid.points(lat[order], lon[order]), method="letkf", radius=RADIUS
        ).ensemble

    difference = np.abs(on_lattice().reshape(MEMBERS, -1)[:, order] - on_points()).max()
    print(f"The two analyses differ by at most {difference:.1e}.")
    if not difference < 1e-9:
        raise SystemExit("So their times cannot be compared.")
    return [best_time(on_lattice), best_time(on_points)]


def mesh(cells: int) -> float:
    """The block filter's seconds on jittered triangles in random order, with an observation per 16 sites."""
    side, random = round((cells / 2) ** 0.5) + 1, np.random.default_rng(0)
    nodes = STEP * (np.indices((side, side)).reshape(2, -1) + random.uniform(-0.2, 0.2, (2, side * side)))
    corner = np.arange(side * side).reshape(side, side)[:-1, :-1].reshape(-1, 1)
    triangles = np.concatenate([corner + np.array([0, 1, side]), corner + np.array([1, side + 1, side])])
    order = random.permutation(side * side)
    lat, lon = nodes[:, order]
    triangles, count = random.permutation(np.argsort(order)[triangles]), side * side // 16
    forecast = random.normal(size=(MEMBERS, side * side))
    obs = Observations(STEP * random.uniform(1, side - 2, (count, 2)), random.normal(size=count), 1.0)
    return best_time(lambda: analyse(forecast, obs, Grid.points(lat, lon, triangles), radius=RADIUS))


def main() -> None:
    pairs = {
        "Lattice, and shuffled points": shuffled_lattice(),
        "1e5 cells, and 1e6": [mesh(10**5), mesh(10**6)],
    }
    rows = (
        [name, f"{one:.2f}", f"{other:.2f}", f"{other / one:.2f}"] for name, (one, other) in pairs.items()
    )
    print_table(["", "seconds", "seconds", "ratio"], rows)


if __name__ == "__main__":
    main()
