"""Inverse square roots of tridiagonal matrices, as the sums of poles.py."""

cimport cython

from mpienkpf.kernels.buffers cimport doubles
from mpienkpf.kernels.lanes cimport (
    LANES, in_lane, minus_product, set_lane, spread, wide, wide_abs, wide_max, wides,
)

from mpienkpf.kernels.poles import poles


@cython.final
cdef class Roots:
    """For 0 <= T <= 10^decades. Each lane has the poles that its T needs, and then some of no weight."""

    def __init__(self, long decades):
        self.keep, self.decades, self.most_poles = [poles(decades)], decades, 4 + 4 * decades
        self.table, self.shifts = doubles(self.keep[0]), wides(self.keep, self.most_poles)
        self.for_root, self.for_gain = wides(self.keep, self.most_poles), wides(self.keep, self.most_poles)

    cdef int reserve(self, long n) except -1:
        self.room = []
        self.lower = wides(self.room, (self.most_poles + 1) * (n + 1))
        self.inverse = wides(self.room, (self.most_poles + 1) * n)
        self.forward = wides(self.room, 8 * n)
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
        for pole in range(row):  # where the way back starts
            self.lower[n * row + pole] = spread(0)

    cdef void invert(self, wide *column) noexcept:
        """Multiply by (T + I)^-1."""
        cdef long j, row = self.poles + 1
        cdef const wide *lower = self.lower + self.poles
        cdef const wide *inverse = self.inverse + self.poles
        cdef wide z = spread(0)
        for j in range(self.n):
            z = minus_product(column[j], lower[j * row], z)
            column[j] = z * inverse[j * row]
        for j in range(self.n - 1, -1, -1):
            z = minus_product(column[j], lower[(j + 1) * row], z)
            column[j] = z

    cdef void add_sums(
        self, const wide *factors, const wide *columns, long count, long stride, wide *totals
    ) noexcept:
        """To each total add the sum of factor (T + I + shift)^-1 column. Both lie `stride` apart."""
        cdef long at, first
        for first in range(0, self.poles, 4):
            for at in range(0, count - 1, 2):
                add_four(self, first, factors, columns + at * stride, 2, stride, totals + at * stride)
            if count & 1:
                at = count - 1
                add_four(self, first, factors, columns + at * stride, 1, stride, totals + at * stride)


cdef inline void add_four(
    Roots roots, long first, const wide *factors, const wide *columns, long count, long stride, wide *totals
) noexcept:
    """The terms of four poles from `first` on, for one column or two, whose chains of operations overlap."""
    cdef long j, at, pole, n = roots.n, row = roots.poles + 1
    cdef wide[2][4] z
    cdef wide[2] part
    cdef wide link, scale
    cdef const wide *lower = roots.lower + first
    cdef const wide *inverse = roots.inverse + first
    cdef wide *forward = roots.forward
    for at in range(count):
        for pole in range(4):
            z[at][pole] = spread(0)
    for j in range(n):
        for at in range(count):
            part[at] = columns[at * stride + j]
        for pole in range(4):
            link, scale = lower[j * row + pole], factors[first + pole] * inverse[j * row + pole]
            for at in range(count):
                z[at][pole] = minus_product(part[at], link, z[at][pole])
                forward[8 * j + 4 * at + pole] = z[at][pole] * scale
    for j in range(n - 1, -1, -1):
        for pole in range(4):
            link = lower[(j + 1) * row + pole]
            for at in range(count):
                z[at][pole] = minus_product(forward[8 * j + 4 * at + pole], link, z[at][pole])
        for at in range(count):
            totals[at * stride + j] += (z[at][0] + z[at][1]) + (z[at][2] + z[at][3])
