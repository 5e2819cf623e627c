# Small symmetric matrices, one in each lane. symmetric.h explains the routines.

from mpienkpf.kernels.algebra cimport Left
from mpienkpf.kernels.lanes cimport LANES, wide
from mpienkpf.kernels.vectors cimport padded

cdef extern from "symmetric.h" nogil:
    long triangle(long row)
    wide inner_product(const wide *a, const wide *b, long n)

cdef void tridiagonalise(wide *a, long n, wide *diagonal, wide *off, wide *work) noexcept nogil
cdef void reflect(const wide *a, long n, wide *b, long stride, long count, bint back) noexcept nogil
cdef void form_basis(const wide *a, long n, wide *q, long stride) noexcept nogil  # the columns of Q
cdef void cholesky(wide *a, long n) noexcept nogil
cdef void substitute(const wide *a, long n, wide *b) noexcept nogil


cdef inline long stride_for(long n) noexcept nogil:
    """Between columns of n vectors: odd, so that they do not fall into the same sets of the cache."""
    return padded(n) + 1


cdef inline Left lane_of(const wide *columns, long stride, int number) noexcept nogil:
    """One lane's columns, as the rows of a product's left factor."""
    return Left(<const double *> columns + number, LANES * stride, LANES)
