"""x^-1/2 = sum of weight / (x + shift), by the quadrature of Hale, Higham and Trefethen (2008)."""

cimport cython
from libc.string cimport memcpy

from mpienkpf.kernels.buffers cimport doubles
from mpienkpf.kernels.lanes cimport (
    LANES, in_lane, minus_product, plus_product, set_lane, spread, wide, wide_abs, wide_max, wides,
)

from functools import cache

import numpy as np
from scipy.special import ellipj, ellipk


@cache
def table(decades):
    """Row d serves 0 <= T <= 10^d. An error of about 1e-13 takes 4 + 4 d poles."""
    rows = np.zeros((decades + 1, 3, 4 + 4 * decades))
    for decade in range(1, decades + 1):
        poles, parameter = 4 + 4 * decade, 1 - 1 / (1 + 10.0**decade)
        step = ellipk(parameter) / poles
        sn, cn, dn, _ = ellipj((np.arange(poles) + 0.5) * step, parameter)
        shifts, weights = (sn / cn) ** 2, 2 / np.pi * step * dn / cn**2
        rows[decade, :, :poles] = shifts, weights, weights / (1 + shifts)
    return rows


@cython.final
cdef class Roots:
    """For 0 <= T <= 10^decades. Each lane has the poles that its T needs, and then some of no weight."""

    def __init__(self, long decades):
        self.keep, self.decades, self.most_poles = [table(decades)], decades, 4 + 4 * decades
        self.table, self.shifts = doubles(self.keep[0]), wides(self.keep, self.most_poles)
        self.for_root, self.for_gain = wides(self.keep, self.most_poles), wides(self.keep, self.most_poles)

    cdef int reserve(self, long n) except -1:
        self.room = []
        self.lower = wides(self.room, (self.most_poles + 1) * n)
        self.inverse = wides(self.room, (self.most_poles + 1) * n)
        self.forward = wides(self.room, 4 * n)
        return 0

    cdef void choose_poles(self, wide largest) noexcept:
        cdef long number, pole, decade, most = self.most_poles
        cdef const double *row
        cdef double bound
        self.poles = 0
        for number in range(LANES):
            decade, bound = 1, 10
            while decade < self.decades and in_lane(largest, number) > bound:
                decade, bound = decade + 1, 10 * bound
            self.poles, row = max(self.poles, 4 + 4 * decade), self.table + 3 * decade * most
            for pole in range(most if decade != self.decade[number] else 0):
                set_lane(self.shifts + pole, number, row[pole])
                set_lane(self.for_root + pole, number, row[most + pole])
                set_lane(self.for_gain + pole, number, row[2 * most + pole])
            self.decade[number] = decade

    cdef void factorise(self, const wide *diagonal, const wide *off, long n) noexcept:
        """L P L' for each shift, the last being none."""
        cdef long j, pole, row
        cdef wide own, link, shift, largest = spread(0)
        cdef wide *lower
        cdef wide *inverse
        for j in range(n):  # Gershgorin's bound
            link = wide_abs(off[j + 1]) if j + 1 < n else spread(0)
            largest = wide_max(diagonal[j] + wide_abs(off[j]) + link, largest)
        self.choose_poles(largest)
        self.n, row = n, self.poles + 1
        for j in range(n):
            lower, inverse = self.lower + j * row, self.inverse + j * row
            own, link = diagonal[j] + spread(1), off[j]
            for pole in range(row):
                shift = self.shifts[pole] if pole + 1 < row else spread(0)
                lower[pole] = link * inverse[pole - row] if j else spread(0)
                inverse[pole] = spread(1) / minus_product(own + shift, lower[pole], link)

    cdef void invert(self, wide *column) noexcept:
        """Multiply by (T + I)^-1."""
        divide(self, self.poles, 1, column)
        memcpy(column, self.forward, sizeof(wide) * self.n)

    cdef void add_sum(self, const wide *factors, const wide *column, wide *total) noexcept:
        """Add the sum of factor (T + I + shift)^-1 column."""
        cdef long first, j, pole
        cdef wide part
        for first in range(0, self.poles, 4):
            divide(self, first, 4, column)
            for j in range(self.n):
                part = total[j]
                for pole in range(4):
                    part = plus_product(part, factors[first + pole], self.forward[4 * j + pole])
                total[j] = part


cdef inline void divide(Roots roots, long first, long count, const wide *column) noexcept:
    """Put (T + I + shift)^-1 column into `forward`, (n, count), for up to four poles from `first` on."""
    cdef long j, pole, n = roots.n, row = roots.poles + 1
    cdef wide[4] z
    cdef const wide *lower = roots.lower + first
    cdef const wide *inverse = roots.inverse + first
    cdef wide *out = roots.forward
    for pole in range(count):
        z[pole] = spread(0)
    for j in range(n):
        for pole in range(count):
            z[pole] = minus_product(column[j], lower[j * row + pole], z[pole])
            out[j * count + pole] = z[pole] * inverse[j * row + pole]
    for pole in range(count):
        z[pole] = out[(n - 1) * count + pole]
    for j in range(n - 2, -1, -1):
        for pole in range(count):
            z[pole] = minus_product(out[j * count + pole], lower[(j + 1) * row + pole], z[pole])
            out[j * count + pole] = z[pole]
