"""Rows that observe a sum or a mean over time find the forecast's period by its bounds."""

import numpy as np

_SLACK = 1e-6  # of the shortest period


def by_stamp(times: np.ndarray, nodes: np.ndarray, bounds: np.ndarray) -> np.ndarray | None:
    """The node of the period that holds each time, or NaN; None if periods overlap, as running sums do.

    On an edge, a time belongs to the period that is stamped there, and else to the one that ends there.
    """
    order = np.argsort(bounds[:, 1])
    nodes, (starts, ends) = nodes[order], bounds[order].T
    slack = _SLACK * (ends - starts).min()
    if (starts[1:] < ends[:-1] - slack).any():
        return None
    at = np.minimum(np.searchsorted(ends + slack, times), len(ends) - 1)
    lowest = starts + np.where(nodes < ends - slack, -slack, slack)
    found = np.where((times >= lowest[at]) & (times <= ends[at] + slack), nodes[at], np.nan)
    stamp = nearest(times, nodes)
    return np.where(np.abs(times - stamp) <= slack, stamp, found)


def by_bounds(starts: np.ndarray, ends: np.ndarray, nodes: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The node of the period that starts and ends with each row's, to a hundredth of its length; or NaN."""
    found = np.full(len(starts), np.nan)
    for node, (start, end) in zip(nodes, bounds, strict=True):
        found[np.maximum(np.abs(starts - start), np.abs(ends - end)) <= (end - start) / 100] = node
    return found


def nearest(times: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    rising = np.sort(nodes)
    return rising[np.searchsorted((rising[1:] + rising[:-1]) / 2, times)]
