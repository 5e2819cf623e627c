"""The large routines of symmetric.h, compiled once."""

from libc.string cimport memset

from mpienkpf.kernels.lanes cimport spread, wide

cdef extern from "symmetric.h" nogil:
    void _tridiagonalise "tridiagonalise"(wide *, long, wide *, wide *, wide *)
    void _reflect "reflect"(const wide *, long, wide *, long, long, bint, bint)
    void _cholesky "cholesky"(wide *, long)
    void _substitute "substitute"(const wide *, long, wide *)


cdef void tridiagonalise(wide *a, long n, wide *diagonal, wide *off, wide *work) noexcept nogil:
    _tridiagonalise(a, n, diagonal, off, work)


cdef void reflect_any(
    const wide *a, long n, wide *b, long stride, long count, bint back, bint units
) noexcept nogil:
    _reflect(a, n, b, stride, count, back, units)


cdef void reflect(const wide *a, long n, wide *b, long stride, long count, bint back) noexcept nogil:
    reflect_any(a, n, b, stride, count, back, False)


cdef void form_basis(const wide *a, long n, wide *q, long stride) noexcept nogil:
    cdef long column
    memset(q, 0, sizeof(wide) * n * stride)
    for column in range(n):
        q[column * stride + column] = spread(1)
    reflect_any(a, n, q, stride, n, True, True)


cdef void cholesky(wide *a, long n) noexcept nogil:
    _cholesky(a, n)


cdef void substitute(const wide *a, long n, wide *b) noexcept nogil:
    _substitute(a, n, b)
