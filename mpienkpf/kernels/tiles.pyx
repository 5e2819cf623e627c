"""Groups of points: rectangles of a slab's sites, and the balls round them."""

from libc.math cimport fabs, isfinite, rint, sqrt
from libc.stdint cimport int64_t

from mpienkpf.kernels.buffers cimport doubles, integers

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


cdef inline double _apart(double offset, double period) noexcept nogil:
    return fabs(offset - period * rint(offset / period) if period else offset)


def touched(centres, reaches, points, periods):
    """For each point, 1 if it lies within the reach of a centre. The one that served last is tried first."""
    cdef long at, axis, tried, ball = 0, count = len(reaches)
    found = np.zeros(len(points), np.int64)
    cdef const double *centre = doubles(centres)
    cdef const double *reach = doubles(reaches)
    cdef const double *point = doubles(points)
    cdef int64_t *hit = integers(found)
    cdef double[3] low, high, period
    cdef double squared, offset
    cdef bint outside
    for axis in range(3):
        low[axis], high[axis], period[axis] = 1e300, -1e300, periods[axis]
        for at in range(count):
            low[axis] = min(low[axis], centre[3 * at + axis] - reach[at])
            high[axis] = max(high[axis], centre[3 * at + axis] + reach[at])
    for at in range(len(points)):
        outside = False
        for axis in range(3):
            offset = _apart(point[3 * at + axis] - (low[axis] + high[axis]) / 2, period[axis])
            outside |= offset > 0.501 * (high[axis] - low[axis])
        for tried in range(0 if outside else count):
            squared = 0
            for axis in range(3):
                offset = _apart(point[3 * at + axis] - centre[3 * ball + axis], period[axis])
                squared += offset * offset
            if squared <= reach[ball] * reach[ball]:
                hit[at] = 1
                break
            ball = ball + 1 if ball + 1 < count else 0
    return found
