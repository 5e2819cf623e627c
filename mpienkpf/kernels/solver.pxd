# What the site-wise driver asks of a filter. It hands over a window for each lane.

from libc.stdint cimport int64_t

from mpienkpf.kernels.places cimport Place
from mpienkpf.kernels.taper cimport Reach
from mpienkpf.kernels.windows cimport Window

cdef enum:
    MOST_LANES = 8


cdef struct Evidence:
    # Of this rank's observations, all divided by their errors.
    const Place *places
    const double *anomalies  # (n, padded k)
    const double *squares  # (n,): the sum of the squares of those
    const double *innovations  # (n,): the value less the ensemble's mean
    const double *noise  # (n, 2, padded k)
    double offset


cdef class Solver:
    # A column's analysis is x[parent] + change, with the change that `respond` gives for its anomalies.
    cdef list keep
    cdef tuple given
    cdef Reach reach
    cdef Evidence evidence
    cdef long k, kp, lanes
    cdef long most_shared  # by windows that are solved from one call of `share`; 0 if there is none
    cdef long crowded  # windows with more observations share no S, and come only with their like
    cdef bint moves  # whether the change can be other than zero
    cdef bint resamples
    cdef readonly long failures  # windows without a solution, since `begin`
    cdef long *parent  # (lane, padded k)
    cdef double[MOST_LANES] gamma
    cdef double[MOST_LANES] ess

    cdef void plan(self, long columns) noexcept
    cdef int reserve(self, long window, long candidates, long probes) except -1
    cdef void share(self, const int64_t *observations, long count) noexcept
    cdef void prepare(self, Window **windows) noexcept
    cdef bint is_linear(self, int number, long variable) noexcept
    cdef void respond(
        self, Window **windows, long variable, const double *probes, long count, double *change
    ) noexcept
