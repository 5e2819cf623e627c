"""The large routines of symmetric.h, compiled once."""

from mpienkpf.kernels.lanes cimport wide

cdef extern from "symmetric.h" nogil:
    void _tridiagonalise "tridiagonalise"(wide *, long, wide *, wide *, wide *)
    void _reflect "reflect"(const wide *, long, wide *, long, long, bint)
    void _cholesky "cholesky"(wide *, long)
    void _substitute "substitute"(const wide *, long, wide *)


cdef void tridiagonalise(wide *a, long n, wide *diagonal, wide *off, wide *work) noexcept nogil:
    _tridiagonalise(a, n, diagonal, off, work)


cdef void reflect(const wide *a, long n, wide *b, long stride, long count, bint back) noexcept nogil:
    _reflect(a, n, b, stride, count, back)


cdef void cholesky(wide *a, long n) noexcept nogil:
    _cholesky(a, n)


cdef void substitute(const wide *a, long n, wide *b) noexcept nogil:
    _substitute(a, n, b)
