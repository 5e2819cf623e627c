"""Compares the analysis of a small problem with the oracle's."""

import numpy as np
import oracle
from problems import flat

from mpienkpf.geometry.boxes import boxes, colours
from mpienkpf.geometry.grid import sites_of


def agree(result, expected, tolerance=1e-10):
    np.testing.assert_allclose(flat(result.ensemble), expected, rtol=0, atol=tolerance)


def agree_with_blocks(result, case, gamma, blocks, taper_yy, taper_xy):
    """Where observations nearly coincide, S^+ magnifies round-off. Nudging the oracle gives the order."""
    expected = oracle.blockwise(case, gamma, blocks, taper_yy, taper_xy)
    nudged = oracle.blockwise(case, gamma, blocks, taper_yy + 1e-15 * np.eye(len(taper_yy)), taper_xy)
    agree(result, expected, 1e-10 + 10 * np.abs(nudged - expected).max())


def blocks_of(problem, side, vertical=np.inf, by_variable=False):
    """In the order of their colours. Within a colour the order must not matter, so it is reversed here."""
    space, obs, scale = sites_of(problem.grid).space, problem.obs, 1000 if problem.shape == "sphere" else 1
    across, _, _ = problem.separations(True)
    stencil = (across * (problem.case.H.T > 0)).max()
    if problem.shape == "sphere":
        stencil = 2 * 6371 * np.arcsin(stencil / (2 * 6371))
    box = boxes(space, space.tidy(obs.coords), side * scale)
    colour = colours(space, box, side * scale, (problem.radius + max(problem.radius, stencil)) * scale)
    storey = np.floor(np.where(obs.variable == "deep", obs.levels["level"], 0) / vertical)
    keys = np.column_stack([*colour, *-box, storey, (obs.variable == "deep") * by_variable])
    return [np.flatnonzero((keys == key).all(1)) for key in np.unique(keys, axis=0)]


def bounded_deep(problem):
    """Bounds that are too wide to clip anything, and the values that have them."""
    return {"bounds": "deep=-99:"}, problem.value_variables == "deep"
