"""Groups of points: rectangles of a slab's sites, the balls round them, and which balls touch."""

from libc.math cimport fabs, isfinite, rint, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from mpienkpf.kernels.buffers cimport doubles, integers, scratch

import numpy as np


def rectangles(points, long row_length, long high, long wide):
    """Where each rectangle starts, and the sites in that order. Sites with no position are left out.

    Within one they come in squares of 2 by 2, and those in squares of 4 by 4: a few in a row lie close.
    """
    cdef long top, bottom, left, right, strip, pair, row, site
    cdef long count = 0, tiles = 0, rows = len(points) // row_length
    starts = np.zeros((rows // high + 1) * (row_length // wide + 1) + 1, np.int64)
    order = np.empty(len(points), np.int64)
    cdef const double *point = doubles(points)
    cdef int64_t *first = integers(starts)
    cdef int64_t *sites = integers(order)
    for top in range(0, rows, high):
        for left in range(0, row_length, wide):
            bottom, right = min(top + high, rows), min(left + wide, row_length)
            for strip in range(top, bottom, 4):
                for pair in range(left, right, 2):
                    for row in range(strip, min(strip + 4, bottom)):
                        for site in range(row * row_length + pair, row * row_length + min(pair + 2, right)):
                            if isfinite(point[3 * site]):
                                sites[count] = site
                                count += 1
            if count > first[tiles]:
                tiles += 1
                first[tiles] = count
    return starts[: tiles + 1], order[:count]


def balls(points, starts, order):
    """The centre and radius of the box round each run of points[order]."""
    cdef long run, at, axis, runs = len(starts) - 1
    centres, radii = np.empty((runs, 3)), np.empty(runs)
    cdef const double *point = doubles(points)
    cdef const int64_t *first = integers(starts)
    cdef const int64_t *sites = integers(order)
    cdef double *centre = doubles(centres)
    cdef double *radius = doubles(radii)
    cdef double[3] low, high
    cdef double squared
    for run in range(runs):
        for axis in range(3):
            low[axis] = high[axis] = point[3 * sites[first[run]] + axis]
        for at in range(first[run], first[run + 1]):
            for axis in range(3):
                low[axis] = min(low[axis], point[3 * sites[at] + axis])
                high[axis] = max(high[axis], point[3 * sites[at] + axis])
        squared = 0
        for axis in range(3):
            centre[3 * run + axis] = (low[axis] + high[axis]) / 2
            squared += (high[axis] - low[axis]) * (high[axis] - low[axis])
        radius[run] = sqrt(squared) / 2
    return centres, radii


cdef enum:
    LEAF = 8


cdef struct Ball:
    double[3] centre
    double radius
    int64_t number


cdef struct Node:
    # Of a k-d tree. Its `count` balls have their centres in a box. Its subtree follows it, up to `after`.
    double[3] middle
    double[3] half
    double widest
    Ball *balls
    long count
    Node *after


cdef Node *_grow(Node *node, Ball *balls, long count, const double *period) noexcept nogil:
    """Halves each box along its longest side. Returns the end of the tree."""
    cdef long at, axis, longest = 0, below = 0
    cdef double low, high, extent = 0
    node.balls, node.count, node.widest, node.after = balls, count, 0, node + 1
    for axis in range(3):
        low, high = 1e300, -1e300
        for at in range(count):
            low, high = min(low, balls[at].centre[axis]), max(high, balls[at].centre[axis])
            node.widest = max(node.widest, balls[at].radius)
        node.middle[axis] = (low + high) / 2
        node.half[axis] = (high - low) / 2 + 1e-14 * (fabs(low) + fabs(high) + period[axis])  # for round-off
        if high - low > extent:
            longest, extent = axis, high - low
    for at in range(count if count > LEAF else 0):
        if balls[at].centre[longest] < node.middle[longest]:
            balls[at], balls[below] = balls[below], balls[at]
            below += 1
    if 0 < below < count:
        node.after = _grow(_grow(node + 1, balls, below, period), balls + below, count - below, period)
    return node.after


cdef inline double _apart(double offset, double period) noexcept nogil:
    return fabs(offset - period * rint(offset / period) if period else offset)


cdef inline bint _within(
    const double *point, const double *middle, const double *half, double reach, const double *period
) noexcept nogil:
    """Of a box, or without `half` of its middle."""
    cdef long axis
    cdef double offset, squared = 0
    for axis in range(3):
        offset = _apart(point[axis] - middle[axis], period[axis])
        if half != NULL:
            offset -= min(offset, half[axis])
        squared += offset * offset
    return squared <= reach * reach


def meet(these, those, periods, tally=None, items=None):
    """For each of those balls, 1 if it touches one of these.

    Each pair adds 1 to the `tally` of the one among these. Before that, the number of the other goes to
    that place in `items`, so that each list rises.
    """
    cdef long at, other, count = len(these.radii)
    found, keep = np.zeros(len(those.radii), np.int64), []
    cdef Ball *balls = <Ball *> scratch(keep, count * sizeof(Ball) // 8)
    cdef Node *root = <Node *> scratch(keep, (2 * count + 1) * sizeof(Node) // 8)
    cdef const double *centre = doubles(these.centres)
    cdef const double *radius = doubles(these.radii)
    cdef int64_t *hit = integers(found)
    cdef int64_t *place = integers(tally)
    cdef int64_t *item = integers(items)
    cdef double[3] period
    cdef const Node *node
    cdef const Ball *ball
    for at in range(3):
        period[at] = periods[at]
    for at in range(count):
        memcpy(balls[at].centre, centre + 3 * at, 24)
        balls[at].radius, balls[at].number = radius[at], at
    cdef const Node *end = _grow(root, balls, count, period)
    centre, radius = doubles(those.centres), doubles(those.radii)
    for other in range(len(found)):
        node = root
        while node < end and not (hit[other] and place == NULL):
            if not _within(centre + 3 * other, node.middle, node.half, radius[other] + node.widest, period):
                node = node.after
                continue
            for at in range(node.count if node.after == node + 1 else 0):
                ball = node.balls + at
                if _within(centre + 3 * other, ball.centre, NULL, radius[other] + ball.radius, period):
                    hit[other] = 1
                    if item != NULL:
                        item[place[ball.number]] = other
                    if place != NULL:
                        place[ball.number] += 1
            node += 1
    return found
