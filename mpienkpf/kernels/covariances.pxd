# The tapered covariance S among the observations of each lane's window.

cimport cython
from libc.stdint cimport int64_t

from mpienkpf.kernels.algebra cimport Eigen
from mpienkpf.kernels.lanes cimport wide
from mpienkpf.kernels.places cimport Places
from mpienkpf.kernels.solver cimport Evidence
from mpienkpf.kernels.taper cimport Reach
from mpienkpf.kernels.windows cimport Window

cdef enum:
    MOST_SHARED = 1024


@cython.final
cdef class Covariances:
    cdef list room
    cdef Reach reach
    cdef bint indefinite
    cdef long k, kp, shared_width
    cdef Places places
    cdef Eigen eigen
    cdef double *rows
    cdef double *columns
    cdef double *shared
    cdef double *dense

    cdef int reserve(self, long window) except -1
    cdef void share(self, const Evidence *evidence, const int64_t *observations, long count) noexcept
    cdef void gather(self, Window **windows, long n, wide *matrix) noexcept

    cdef void clip(self, double *matrix, long n) noexcept
