# The EnKPF's linear systems for a window in each lane, in the space of their observations.

cimport cython
from libc.stdint cimport int64_t

from mpienkpf.kernels.covariances cimport Covariances
from mpienkpf.kernels.lanes cimport wide
from mpienkpf.kernels.solver cimport Evidence
from mpienkpf.kernels.space cimport Space
from mpienkpf.kernels.windows cimport Window


@cython.final
cdef class ObservationSpace(Space):
    cdef Covariances covariances
    cdef bint kalman, weighted, tapered
    cdef double variable_factor
    cdef double *zeros
    cdef wide *departures

    cdef void share(self, const Evidence *evidence, const int64_t *observations, long count) noexcept

    cdef void sum_rows(
        self, Window **windows, const wide *factors, long count, const double *rows, long apart, double *out,
        bint add,
    ) noexcept
    cdef void gather_innovations(self, Window **windows) noexcept
    cdef void gather_covariances(self, Window **windows) noexcept
    cdef void gather_departures(self, Window **windows) noexcept
