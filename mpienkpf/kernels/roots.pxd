# Inverse square roots of T + I, for a tridiagonal T in each lane, as short sums of shifted inverses.

cimport cython

from mpienkpf.kernels.lanes cimport wide


@cython.final
cdef class Roots:
    # Factors for `add_sum`. With x = T + I, they make it x^-1/2 and (x + x^1/2)^-1.
    cdef const double *for_root
    cdef const double *for_gain

    cdef object table
    cdef list room
    cdef long poles, n
    cdef const double *shifts
    cdef wide *lower
    cdef wide *inverse
    cdef wide *forward

    cdef int reserve(self, long n) except -1
    cdef void factorise(self, const wide *diagonal, const wide *off, long n) noexcept
    cdef void invert(self, wide *column) noexcept
    cdef void add_sum(self, const double *factors, const wide *column, wide *total) noexcept
