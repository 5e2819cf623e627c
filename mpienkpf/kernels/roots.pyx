"""x^-1/2 = sum of weight / (x + shift), by the quadrature of Hale, Higham and Trefethen (2008)."""

cimport cython
from libc.string cimport memcpy

from mpienkpf.kernels.buffers cimport doubles, scratch
from mpienkpf.kernels.vectors cimport add_product, splat, sub_product, vec

import numpy as np
from scipy.special import ellipj, ellipk


@cython.final
cdef class Roots:
    """For 0 <= T <= largest. An error of 1e-13 takes 24 poles for 1e5, and 4 more for each factor of 10."""

    def __init__(self, long poles, double largest):
        parameter = 1 - 1 / (1 + largest)
        step = ellipk(parameter) / poles
        sn, cn, dn, _ = ellipj((np.arange(poles) + 0.5) * step, parameter)
        shifts, weights = (sn / cn) ** 2, 2 / np.pi * step * dn / cn**2
        self.poles, self.table = poles, (np.append(shifts, 0), weights, weights / (1 + shifts))
        self.shifts = doubles(self.table[0])
        self.for_root, self.for_gain = doubles(self.table[1]), doubles(self.table[2])

    cdef int reserve(self, long n) except -1:
        self.room = []
        self.lower = <vec *> scratch(self.room, 4 * (self.poles + 1) * n)
        self.inverse = <vec *> scratch(self.room, 4 * (self.poles + 1) * n)
        self.forward = <vec *> scratch(self.room, 16 * n)
        return 0

    cdef void factorise(self, const vec *diagonal, const vec *off, long n) noexcept:
        """L P L' for each shift, the last being none."""
        cdef long j, pole, row = self.poles + 1
        cdef vec *lower
        cdef vec *inverse
        self.n = n
        for j in range(n):
            lower, inverse = self.lower + j * row, self.inverse + j * row
            for pole in range(row):
                lower[pole] = off[j] * inverse[pole - row] if j else splat(0)
                inverse[pole] = splat(1) / sub_product(
                    diagonal[j] + splat(1 + self.shifts[pole]), lower[pole], off[j]
                )

    cdef void invert(self, vec *column) noexcept:
        """Multiply by (T + I)^-1."""
        divide(self, self.poles, 1, column)
        memcpy(column, self.forward, 32 * self.n)

    cdef void add_sum(self, const double *factors, const vec *column, vec *total) noexcept:
        """Add the sum of factor (T + I + shift)^-1 column."""
        cdef long first, j, pole
        cdef vec part
        for first in range(0, self.poles, 4):
            divide(self, first, 4, column)
            for j in range(self.n):
                part = total[j]
                for pole in range(4):
                    part = add_product(part, splat(factors[first + pole]), self.forward[4 * j + pole])
                total[j] = part


cdef inline void divide(Roots roots, long first, long count, const vec *column) noexcept:
    """Put (T + I + shift)^-1 column into `forward`, (n, count), for up to four poles from `first` on."""
    cdef long j, pole, n = roots.n, row = roots.poles + 1
    cdef vec[4] z
    cdef const vec *lower = roots.lower + first
    cdef const vec *inverse = roots.inverse + first
    cdef vec *out = roots.forward
    for pole in range(count):
        z[pole] = splat(0)
    for j in range(n):
        for pole in range(count):
            z[pole] = sub_product(column[j], lower[j * row + pole], z[pole])
            out[j * count + pole] = z[pole] * inverse[j * row + pole]
    for pole in range(count):
        z[pole] = out[(n - 1) * count + pole]
    for j in range(n - 2, -1, -1):
        for pole in range(count):
            z[pole] = sub_product(out[j * count + pole], lower[(j + 1) * row + pole], z[pole])
            out[j * count + pole] = z[pole]
