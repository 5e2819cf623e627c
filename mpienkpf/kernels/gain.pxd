# The EnKPF of one block.

cimport cython

from mpienkpf.kernels.algebra cimport Eigen
from mpienkpf.kernels.guard cimport Guard
from mpienkpf.kernels.places cimport Places
from mpienkpf.kernels.taper cimport Reach
from mpienkpf.kernels.vectors cimport vec
from mpienkpf.kernels.weights cimport Search


@cython.final
cdef class Gain:
    cdef list keep
    cdef Reach reach
    cdef Search search
    cdef Guard guard
    cdef Eigen eigen
    cdef bint regresses
    cdef long k, kp
    cdef double gamma, ess
    cdef double strongest  # if not negative, it stands for the largest element of S
    cdef long *parent
    cdef long *copies
    cdef vec *weights
    cdef double *columns
    cdef double *vectors
    cdef double *departures
    cdef double *rotated
    cdef double *noise
    cdef double *gain
    cdef double *root_gain

    cdef bint solve(
        self, const Places *places, const double *anomalies, const double *innovations, double *noise,
        double offset,
    ) noexcept

    cdef void keep_all_members(self, long n) noexcept
    cdef void choose_gamma(self, long n, double floor) noexcept
    cdef void take_root(self, long n, double *gain) noexcept
    cdef void combine(self, long n) noexcept
