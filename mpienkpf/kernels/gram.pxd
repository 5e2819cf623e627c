# What the lanes' windows say about the members. With the weights r on their observations,
#
#     A = Y' r Y / (k - 1)      b = Y' r d / (k - 1)

cimport cython
from libc.stdint cimport int64_t

from mpienkpf.kernels.lanes cimport wide
from mpienkpf.kernels.solver cimport Evidence
from mpienkpf.kernels.windows cimport Window

cdef extern from "bundle.h" nogil:
    ctypedef struct Bundle:
        long count
        long width
        const double **row
        wide *weight


@cython.final
cdef class Gram:
    cdef wide trace, strongest  # the sum and the largest of the diagonal of S

    cdef list room
    cdef const Evidence *evidence
    cdef Bundle bundle  # its weights are r / (k - 1)
    cdef long k, kp, candidate_room
    cdef int64_t *observation
    cdef const double **noise
    cdef wide *weighted  # the innovations, times those weights
    cdef wide *root_weight
    cdef wide *factors
    cdef bint has_roots

    cdef int reserve(self, long candidates) except -1
    cdef void gather(self, const Evidence *evidence, Window **windows) noexcept
    cdef void drop(self, int number) noexcept
    cdef void form_matrix(self, wide *matrix, wide *b) noexcept
    cdef void form_b(self, wide *b) noexcept
    cdef void multiply(self, const wide *x, wide *out) noexcept
    cdef void draw(self, const wide *x, long part, wide *out) noexcept

    cdef void project(self, const wide *weight, const wide *x) noexcept
    cdef void expand(self, const double **rows, const wide *factors, wide *out) noexcept
