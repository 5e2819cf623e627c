"""x^-1/2 = sum of weight / (x + shift), by the quadrature of Hale, Higham and Trefethen (2008)."""

cimport cython
from libc.string cimport memcpy

from mpienkpf.kernels.buffers cimport doubles
from mpienkpf.kernels.lanes cimport minus_product, plus_product, spread, wide, wides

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
        self.lower = wides(self.room, (self.poles + 1) * n)
        self.inverse = wides(self.room, (self.poles + 1) * n)
        self.forward = wides(self.room, 4 * n)
        return 0

    cdef void factorise(self, const wide *diagonal, const wide *off, long n) noexcept:
        """L P L' for each shift, the last being none."""
        cdef long j, pole, row = self.poles + 1
        cdef wide *lower
        cdef wide *inverse
        self.n = n
        for j in range(n):
            lower, inverse = self.lower + j * row, self.inverse + j * row
            for pole in range(row):
                lower[pole] = off[j] * inverse[pole - row] if j else spread(0)
                inverse[pole] = spread(1) / minus_product(
                    diagonal[j] + spread(1 + self.shifts[pole]), lower[pole], off[j]
                )

    cdef void invert(self, wide *column) noexcept:
        """Multiply by (T + I)^-1."""
        divide(self, self.poles, 1, column)
        memcpy(column, self.forward, sizeof(wide) * self.n)

    cdef void add_sum(self, const double *factors, const wide *column, wide *total) noexcept:
        """Add the sum of factor (T + I + shift)^-1 column."""
        cdef long first, j, pole
        cdef wide part
        for first in range(0, self.poles, 4):
            divide(self, first, 4, column)
            for j in range(self.n):
                part = total[j]
                for pole in range(4):
                    part = plus_product(part, spread(factors[first + pole]), self.forward[4 * j + pole])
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
