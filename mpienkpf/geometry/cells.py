"""The cells of a mesh: checks them, and cuts them into triangles."""

import numpy as np

from mpienkpf.errors import InputError
from mpienkpf.geometry.runs import changes
from mpienkpf.geometry.vectors import turn

_CORNERS_AT_ONCE = 1 << 16


def checked_cells(cells: np.ndarray, sites: int, name: str) -> np.ndarray:
    """As int64 (cell, corner): the ids of sites, and -1 for a corner that a cell lacks."""
    cells = np.asarray(cells)
    if cells.ndim != 2 or cells.shape[1] < 3 or not len(cells):
        raise InputError(
            f"{name} has the shape {cells.shape}. Give it as (cell, corner): a row for each cell, "
            "with 3 or more corners."
        )
    if cells.dtype.kind not in "iu":
        odd = cells[~np.isfinite(cells) | (cells != np.rint(cells))] if cells.dtype.kind == "f" else cells
        if odd.size:
            raise InputError(
                f"{name} must hold whole numbers; got {odd.flat[0]}. Give the numbers of the sites round "
                "each cell, and -1 for a corner that a cell lacks."
            )
    if _is_transposed(cells):
        raise InputError(f"{name} has the shape {cells.shape}, and looks like (corner, cell). Transpose it.")
    least, most = int(cells.min()), int(cells.max())
    if most == sites:
        raise InputError(
            f"{name} looks 1-based: it goes up to {most}, but the {sites} sites count from 0. Subtract 1, "
            "or in a file give it the attribute start_index = 1."
        )
    if most > sites or least < -1:
        raise InputError(
            f"{name} holds {most if most > sites else least}, which is beyond the sites, 0 to {sites - 1}. "
            "Give the cells of these very sites, with -1 for a corner that a cell lacks."
        )
    return np.ascontiguousarray(cells, np.int64)


def _is_transposed(cells: np.ndarray) -> bool:
    """Whether there are a few long rows that keep coming back to a site, which no polygon does."""
    if not 3 <= len(cells) < cells.shape[1]:
        return False
    return any(changes(row).sum() > len(np.unique(row)) + 1 for row in cells)


def cut(nodes: np.ndarray, cells: np.ndarray, spherical: bool) -> tuple[np.ndarray, np.ndarray]:
    """Triangles (n, 3) that cover the cells, and the cell of each.

    A cell is left out if it has fewer than three corners, or one with no position.
    """
    real = cells >= 0
    real[:, 1:] &= cells[:, 1:] != cells[:, :-1]
    real[:, 1:] &= cells[:, 1:] != cells[:, :1]
    sizes = np.where((np.isnan(nodes[:, 0])[cells] & real).any(axis=1), 0, real.sum(axis=1))
    triangles, owners = [np.zeros((0, 3), np.int64)], [np.zeros(0, np.int64)]
    for size in np.unique(sizes[sizes >= 3]).tolist():
        alike, step = np.flatnonzero(sizes == size), max(1, _CORNERS_AT_ONCE // size)
        for start in range(0, len(alike), step):
            part = alike[start : start + step]
            rings = cells[part][real[part]].reshape(-1, size)
            triangles.append(rings if size == 3 else _split(nodes, rings, spherical).reshape(-1, 3))
            owners.append(np.repeat(part, size - 2))
    return np.concatenate(triangles), np.concatenate(owners)


def _split(nodes: np.ndarray, rings: np.ndarray, spherical: bool) -> np.ndarray:
    """Triangles (polygon, size - 2, 3): a fan from the first corner, unless that leaves the polygon."""
    fans = np.stack(np.broadcast_arrays(rings[:, :1], rings[:, 1:-1], rings[:, 2:]), axis=-1)
    points = nodes.take(rings, axis=0)
    up = points.sum(axis=1, keepdims=True) if spherical else np.array([0.0, 0.0, 1.0])
    areas = turn(points[:, :1], points[:, 1:-1], points[:, 2:], up)
    sense = np.sign(areas.sum(axis=1, keepdims=True))
    dented = (areas * sense < 0).any(axis=1)
    if dented.any():
        fans[dented] = _ears(nodes, rings[dented], (up * sense[..., None])[dented])
    return fans


def _ears(nodes: np.ndarray, rings: np.ndarray, up: np.ndarray) -> np.ndarray:
    """Cuts off one corner after another, each time one whose triangle lies within the polygon."""
    ears = []
    while rings.shape[1] > 3:
        pending = np.arange(len(rings))
        for _ in range(rings.shape[1]):
            a, b, c, others = np.split(nodes[rings[pending]], [1, 2, 3], axis=1)
            sides = [turn(start, end, others, up[pending]) >= 0 for start, end in ((a, b), (b, c), (c, a))]
            pending = pending[(turn(a, b, c, up[pending])[:, 0] < 0) | np.all(sides, axis=0).any(axis=1)]
            if not len(pending):
                break
            rings[pending] = np.roll(rings[pending], -1, axis=1)
        ears.append(rings[:, :3])
        rings = np.delete(rings, 1, axis=1)
    return np.stack([*ears, rings], axis=1)
