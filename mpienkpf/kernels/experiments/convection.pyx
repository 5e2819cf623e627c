"""The modified shallow-water model of Würsch and Craig (2014): leapfrog steps of 1 s on cells of 500 m.

Four members at a time are copied into the lanes of a ring of vectors, and take all their steps there.
"""

from libc.stdint cimport int64_t

from mpienkpf.kernels.buffers cimport doubles, integers, scratch
from mpienkpf.kernels.vectors cimport add_product, if_less, splat, sub_product, vec, vmax, vmin


cdef struct Level:
    vec h  # depth, at the cell's centre
    vec u  # wind, on its left face
    vec r  # rain, at its centre


cdef struct Cell:
    Level current
    Level old


cdef inline vec potential(Level at) noexcept nogil:
    """Above the level of free convection the geopotential drops, which draws in more fluid."""
    return if_less(splat(90.02), at.h, splat(899.77), splat(10) * at.h) + at.r


cdef inline vec curvature(vec left, vec middle, vec right) noexcept nogil:
    return (right - middle) - (middle - left)


cdef inline void leap(vec *current, vec *old, vec now, vec tendency) noexcept nogil:
    """A leapfrog step with the Robert-Asselin-Williams filter."""
    cdef vec new = add_product(old[0], splat(2), tendency)
    cdef vec shift = splat(0.05) * curvature(old[0], now, new)
    old[0] = add_product(now, splat(0.53), shift)
    current[0] = sub_product(new, splat(0.47), shift)


cdef void step(Cell *ring, long cells) noexcept nogil:
    """The ring has room for one more cell after its last."""
    cdef double per_dx = 1 / 500.0, diffusion = 3125 * per_dx * per_dx, rain_diffusion = 25 * per_dx * per_dx
    cdef Level left = ring[cells - 1].current, here = ring[0].current, right
    cdef vec zero = splat(0), th, tu, tr, divergence, source
    cdef long j
    ring[cells].current = here
    for j in range(cells):
        right = ring[j + 1].current
        th = splat(-per_dx / 2) * (right.u * (here.h + right.h) - here.u * (left.h + here.h))
        th = add_product(th, splat(diffusion), curvature(left.h, here.h, right.h))

        tu = splat(-per_dx / 4) * (right.u + left.u) * (right.u - left.u)
        tu = sub_product(tu, splat(per_dx), potential(here) - potential(left))
        tu = add_product(tu, splat(diffusion), curvature(left.u, here.u, right.u))

        divergence = splat(per_dx) * (right.u - here.u)
        source = if_less(splat(90.4), here.h, splat(-3) * vmin(divergence, zero), zero)
        tr = sub_product(source, splat(per_dx / 4) * (here.u + right.u), right.r - left.r)
        tr = sub_product(tr, splat(2.5e-4), here.r)
        tr = add_product(tr, splat(rain_diffusion), curvature(left.r, here.r, right.r))

        leap(&ring[j].current.h, &ring[j].old.h, here.h, th)
        leap(&ring[j].current.u, &ring[j].old.u, here.u, tu)
        leap(&ring[j].current.r, &ring[j].old.r, vmax(zero, here.r), tr)
        left = here
        here = right


cdef inline void add_gust(
    Cell *ring, long cells, long member, long start, long circumference, const double *gust, long width
) noexcept nogil:
    """From the cell ``start`` of the whole ring on, of which only the first ``cells`` are here."""
    cdef long i, j = start
    for i in range(width):
        if j < cells:
            (<double *> &ring[j].current.u)[member] += gust[i]
        j = j + 1 if j + 1 < circumference else 0


def advance(state, starts, gust, long circumference):
    """Take steps in place on ``state`` (cell, 6, member): h, u and r, and then their old level.

    Each step first adds ``gust`` to the wind from the cells ``starts`` (step, gust, member) on.
    """
    cdef list keep = []
    cdef long cells = state.shape[0], k = state.shape[2], width = len(gust)
    cdef long steps = starts.shape[0], gusts = starts.shape[1], first, lanes, i, m, s, g
    cdef double *values = doubles(state)
    cdef const double *shape = doubles(gust)
    cdef const int64_t *where = integers(starts)
    cdef double *tile = <double *> scratch(keep, 24 * (cells + 1))
    cdef Cell *ring = <Cell *> tile
    with nogil:
        for first in range(0, k, 4):
            lanes = min(4, k - first)
            for i in range(6 * cells):
                for m in range(4):
                    tile[4 * i + m] = values[i * k + first + min(m, lanes - 1)]
            for s in range(steps):
                for g in range(s * gusts, (s + 1) * gusts):
                    for m in range(lanes):
                        add_gust(ring, cells, m, where[g * k + first + m], circumference, shape, width)
                step(ring, cells)
            for i in range(6 * cells):
                for m in range(lanes):
                    values[i * k + first + m] = tile[4 * i + m]
