# Inverse square roots of T + I, for a tridiagonal T in each lane, as short sums of shifted inverses.

cimport cython

from mpienkpf.kernels.lanes cimport LANES, wide


@cython.final
cdef class Roots:
    # Factors for `add_sums`. With x = T + I, they make it x^-1/2 and (x + x^1/2)^-1.
    cdef wide *for_root
    cdef wide *for_gain

    cdef list keep, room
    cdef const double *table  # (decade, 3, most poles)
    cdef long decades, most_poles, poles, n
    cdef long[LANES] decade
    cdef wide *shifts
    cdef wide *lower
    cdef wide *inverse
    cdef wide *forward

    cdef int reserve(self, long n) except -1
    cdef void factorise(self, const wide *diagonal, const wide *off, long n) noexcept
    cdef void invert(self, wide *column) noexcept
    cdef void add_sums(
        self, const wide *factors, const wide *columns, long count, long stride, wide *totals
    ) noexcept

    cdef void choose_poles(self, wide largest) noexcept
