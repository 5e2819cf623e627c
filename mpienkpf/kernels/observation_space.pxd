# The EnKPF's linear systems for four windows, in the space of their observations.

cimport cython
from libc.stdint cimport int64_t

from mpienkpf.kernels.covariances cimport Covariances
from mpienkpf.kernels.solver cimport Evidence
from mpienkpf.kernels.vectors cimport vec
from mpienkpf.kernels.windows cimport Window


@cython.final
cdef class ObservationSpace:
    # For the filter to read. A column has n vectors, and columns lie `stride` apart.
    cdef long n, stride
    cdef vec root, rest  # sqrt(g) and s, of the gamma that was tried last
    cdef vec *root_weight
    cdef vec *innovation
    cdef vec *solved  # with room for 3 padded(k) columns

    cdef list keep, room
    cdef Covariances covariances
    cdef const Evidence *evidence
    cdef bint kalman, weighted
    cdef long k, kp, window_room
    cdef double variable_factor
    cdef double *zeros
    cdef vec *matrix
    cdef vec *diagonal
    cdef vec *off
    cdef vec *work
    cdef vec *departures
    cdef vec *factor

    cdef int reserve(self, long window) except -1
    cdef void share(self, const Evidence *evidence, const int64_t *observations, long count) noexcept
    cdef void prepare(self, const Evidence *evidence, Window **windows) noexcept
    cdef void try_gamma(self, vec gamma, vec *logs) noexcept
    cdef void solve_probes(self, Window **windows, long variable, const double *probes, long count) noexcept

    cdef void gather_innovations(self, Window **windows) noexcept
    cdef void gather_covariances(self, Window **windows) noexcept
    cdef void gather_departures(self, Window **windows) noexcept
    cdef void gather_probes(self, Window **windows, long variable, const double *probes, long count) noexcept
