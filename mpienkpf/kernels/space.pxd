# The EnKPF's linear systems for a window in each lane. Their rows are either observations or members.

from libc.stdint cimport int64_t

from mpienkpf.kernels.lanes cimport wide
from mpienkpf.kernels.roots cimport Roots
from mpienkpf.kernels.solver cimport Evidence
from mpienkpf.kernels.windows cimport Window


cdef class Space:
    # For the filter to read. A column has n vectors, and columns lie `stride` apart.
    cdef long n, stride
    cdef wide root, rest  # sqrt(g) and s, of the gamma that was tried last
    cdef wide strongest  # the largest element of S
    cdef wide *root_weight
    cdef wide *innovation
    cdef wide *solved  # with room for 3 padded(k) columns

    cdef list keep, room
    cdef const Evidence *evidence
    cdef Roots roots
    cdef bint has_roots
    cdef long k, kp, window_room
    cdef wide *matrix
    cdef wide *diagonal
    cdef wide *off
    cdef wide *work
    cdef wide *factor

    cdef int make_room(self, long n, bint solves) except -1
    cdef void factorise(self, wide gamma) noexcept
    cdef void solve_probes(self, Window **windows, long variable, const double *probes, long count) noexcept
    cdef void root_probes(self, Window **windows, long variable, const double *probes, long count) noexcept

    cdef int reserve(self, long window, long candidates) except -1
    cdef void prepare(self, const Evidence *evidence, Window **windows) noexcept
    cdef void prepare_weights(self, Window **windows) noexcept
    cdef void try_gamma(self, wide gamma, wide *logs) noexcept
    cdef void gather_probes(self, Window **windows, long variable, const double *probes, long count) noexcept
    cdef void on_anomalies(self, Window **windows, wide *factors, long count, double *out) noexcept
    cdef void draw(self, Window **windows, wide *first, wide *second, long count, double *out) noexcept
    cdef wide variance(self, wide *factors) noexcept
