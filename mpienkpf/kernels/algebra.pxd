# Dense linear algebra. The large routines are compiled once, in algebra.pyx; the headers explain them.

from libc.stdint cimport int64_t

from mpienkpf.kernels.places cimport Places
from mpienkpf.kernels.taper cimport Reach

cdef extern from "product.h" nogil:
    ctypedef struct Left:
        const double *data
        long row
        long step

    ctypedef struct Right:
        const double *data
        long row
        const int64_t *pick

cdef void product(
    Left a, Right b, double *c, long ldc, long rows, long inner, long vecs, bint add
) noexcept nogil

# (padded k, padded n) from (n, padded k).
cdef void to_columns(const double *rows, long n, long k, double *columns) noexcept nogil

# The lower triangle of S, (n, padded n), from the anomalies and their transpose.
cdef void covariance(
    const Reach *reach, const Places *places, const double *rows, const double *columns, long k, double *out
) noexcept nogil


cdef struct Eigen:
    double *values
    double *work
    int *counts


# For up to n observations. Only `quick_root_gain` needs k, the members.
cdef Eigen new_eigen(list keep, long n, long k) except *

# [(S + I)^-1 d 1' - (S + I + (S + I)^1/2)^-1 Y] / (k - 1), from the lower triangle of S; see square_root.h.
# False, and nothing done, if S or the innovations d are too large for that.
cdef bint quick_root_gain(
    const Eigen *eigen, const double *matrix, long n, const double *anomalies, const double *innovations,
    long k, double *gain,
) noexcept nogil

# Replaces a lower triangle by eigenvectors, one a row. The values rise, and none is left negative.
cdef bint decompose(const Eigen *eigen, double *matrix, int n, int row) noexcept nogil

# SciPy takes a third of a second to import, so this is left to those who need `singular_values`.
cdef int load_lapack() except -1

# Spoils a matrix (n, padded k), and gives left (n, rank) diag(values) right (rank, padded k), where the rank
# is min(n, k). `work` holds 5 (n + k) numbers.
cdef bint singular_values(
    double *matrix, int n, int k, double *left, double *values, double *right, double *work
) noexcept nogil
