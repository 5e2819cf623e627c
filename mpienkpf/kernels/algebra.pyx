"""Dense linear algebra: our own routines, and all the calls of LAPACK."""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport ilogb, isfinite, ldexp
from libc.string cimport memcpy, memset

from mpienkpf.kernels.buffers cimport doubles, scratch
from mpienkpf.kernels.places cimport Places
from mpienkpf.kernels.taper cimport Reach, column_taper, squared_distance, taper_at, wrapped_taper
from mpienkpf.kernels.vectors cimport dot, load, padded, splat, store, transpose, vec

from mpienkpf.kernels.poles import poles

cdef extern from "product.h" nogil:
    void _product "product"(Left, Right, double *, long, long, long, long, bint)

cdef extern from "eigen.h" nogil:
    bint diagonalise(double *a, long n, long width, double *values, double *work)

cdef extern from "square_root.h" nogil:
    ctypedef struct Poles:
        const double *shifts
        const double *weights
        long count

    void square_root_parts(
        double *s, long n, long width, Poles poles, double *d, double *z, long row, double *out, double *work
    )

cdef enum:
    SMALL = 128  # Up to this size, our own routines take less time than LAPACK's.
    DECADES = 5  # of the largest S whose square root is taken by poles
    FEWEST_POLES = 8

cdef object table = poles(DECADES, FEWEST_POLES)
cdef const double *pole_rows = doubles(table)

ctypedef void (*Dsyevd)(
    char *, char *, int *, double *, int *, double *, double *, int *, int *, int *, int *
) noexcept nogil
ctypedef void (*Dgesvd)(
    char *, char *, int *, int *, double *, int *, double *, double *, int *, double *, int *, double *,
    int *, int *
) noexcept nogil
cdef Dsyevd dsyevd
cdef Dgesvd dgesvd


cdef void *_routine(str name) except NULL:
    from scipy.linalg import cython_lapack

    capsule = cython_lapack.__pyx_capi__[name]
    if not PyCapsule_GetName(capsule).startswith(b"void (char *, char *, int *, "):
        raise ImportError("This SciPy's LAPACK does not take 32-bit integers. Install SciPy's own wheel.")
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef int load_lapack() except -1:
    global dsyevd, dgesvd
    dsyevd, dgesvd = <Dsyevd> _routine("dsyevd"), <Dgesvd> _routine("dgesvd")
    return 0


cdef void product(
    Left a, Right b, double *c, long ldc, long rows, long inner, long vecs, bint add
) noexcept nogil:
    _product(a, b, c, ldc, rows, inner, vecs, add)


cdef void to_columns(const double *rows, long n, long k, double *columns) noexcept nogil:
    cdef long i, j, kp = padded(k), width = padded(n)
    cdef const double *row
    for j in range(0, n, 4):
        for i in range(0, kp, 4):
            row = rows + j * kp + i
            transpose(
                load(row),
                load(row + kp) if j + 1 < n else splat(0),
                load(row + 2 * kp) if j + 2 < n else splat(0),
                load(row + 3 * kp) if j + 3 < n else splat(0),
                <vec *> (columns + i * width + j), width // 4,
            )


cdef void covariance(
    const Reach *reach, const Places *places, const double *rows, const double *columns, long k, double *out
) noexcept nogil:
    cdef long i, j, n = places.count, width = padded(n)
    cdef double[3] point
    cdef vec taper, share = splat(1.0 / (k - 1))
    for i in range(0, n, 4):
        product(
            Left(rows + i * padded(k), padded(k), 1), Right(columns, width, NULL),
            out + i * width, width, min(4, n - i), k, i // 4 + 1, False,
        )
    for i in range(n):
        point[0], point[1], point[2] = places.x[i], places.y[i], places.z[i]
        for j in range(0, i + 1, 4):
            taper = column_taper(reach, places, j, places.height[i], places.variable[i]) * share
            if reach.wraps:
                taper = taper * wrapped_taper(
                    reach, load(places.x + j) - splat(point[0]), load(places.y + j) - splat(point[1])
                )
            elif reach.scale != 0:
                taper = taper * taper_at(squared_distance(reach, places, j, point), reach.scale)
            store(out + i * width + j, load(out + i * width + j) * taper)


cdef inline long _work(long n) noexcept nogil:
    return 2 * n * n + 70 * n + 1


cdef Eigen new_eigen(list keep, long n, long k) except *:
    if n > SMALL:
        load_lapack()
    cdef long work = _work(n) + (min(n, <long> SMALL) + 1) * padded(k)
    return Eigen(
        <double *> scratch(keep, n), <double *> scratch(keep, work), <int *> scratch(keep, 5 * n + 3)
    )


cdef double _trace(const double *matrix, long n, long row) noexcept nogil:
    cdef double total = 0
    cdef long i
    for i in range(n):
        total += matrix[i * row + i]
    return total


cdef void _fill(double *full, const double *triangle, long n, long row, double scale) noexcept nogil:
    cdef long i, j, width = padded(n)
    memset(full, 0, 8 * n * width)
    for i in range(n):
        for j in range(i + 1):
            full[i * width + j] = full[j * width + i] = triangle[i * row + j] * scale


cdef Poles _poles_for(double largest) noexcept nogil:
    """For an S with no larger eigenvalue. There are none if that is too large."""
    cdef long decade, most = FEWEST_POLES + 4 * DECADES
    cdef const double *row
    cdef double bound = 1
    for decade in range(1, DECADES + 1):
        row, bound = pole_rows + 3 * decade * most, 10 * bound
        if largest <= bound:
            return Poles(row, row + 2 * most, FEWEST_POLES + 4 * decade)
    return Poles(NULL, NULL, 0)


cdef bint quick_root_gain(
    const Eigen *eigen, const double *matrix, long n, const double *anomalies, const double *innovations,
    long k, double *gain,
) noexcept nogil:
    cdef long i, j, width = padded(n), kp = padded(k)
    cdef Poles chosen = _poles_for(_trace(matrix, n, width))
    if n > SMALL or not chosen.count:
        return False
    cdef double *d = eigen.work + n * width
    cdef double *z = d + width
    cdef double *work = z + n * kp
    cdef double share = 1.0 / (k - 1)
    for j in range(width):
        d[j] = innovations[j] if j < n else 0
    if not dot(d, d, width) < 1e300:
        return False
    _fill(eigen.work, matrix, n, width, 1)
    if 2 * width > kp:
        memcpy(z, anomalies, 8 * n * kp)
        square_root_parts(eigen.work, n, width, chosen, d, z, kp, gain, work)
    else:  # The matrix itself has fewer columns than its product with the anomalies.
        memset(z, 0, 8 * n * width)
        for j in range(n):
            z[j * width + j] = 1
        square_root_parts(eigen.work, n, width, chosen, d, z, width, z + n * width, work)
        product(Left(z + n * width, width, 1), Right(anomalies, kp, NULL), gain, kp, n, n, kp // 4, False)
    for j in range(n):
        for i in range(k):
            gain[j * kp + i] = (d[j] + gain[j * kp + i]) * share
    return True


cdef bint _decompose_small(const Eigen *eigen, double *matrix, long n, long row, double scale) noexcept nogil:
    cdef long i, j, place, width = padded(n)
    cdef double *full = eigen.work
    cdef double *values = full + n * width
    _fill(full, matrix, n, row, scale)
    if not diagonalise(full, n, width, values, values + width):
        return False
    for i in range(n):
        if not isfinite(values[i]):
            return False
        place = 0
        for j in range(n):
            place += values[j] < values[i] or (values[j] == values[i] and j < i)
        eigen.values[place] = max(values[i], 0) / scale
        memcpy(matrix + place * row, full + i * width, 8 * n)
    return True


cdef bint decompose(const Eigen *eigen, double *matrix, int n, int row) noexcept nogil:
    cdef double trace = _trace(matrix, n, row)
    cdef int i, info
    # LAPACK picks its algorithm by the room that it is given, which must not depend on the slab.
    cdef int work = _work(n), counts = 5 * n + 3
    if not isfinite(trace):
        return False
    if n <= SMALL:
        return _decompose_small(eigen, matrix, n, row, ldexp(1, -ilogb(max(trace, 1e-300))))
    dsyevd(b"V", b"U", &n, matrix, &row, eigen.values, eigen.work, &work, eigen.counts, &counts, &info)
    for i in range(n):
        eigen.values[i] = max(eigen.values[i], 0)
    return info == 0


cdef bint singular_values(
    double *matrix, int n, int k, double *left, double *values, double *right, double *work
) noexcept nogil:
    cdef int kp = padded(k), rank = min(n, k), room = 5 * (n + k), info = 1
    dgesvd(b"S", b"S", &k, &n, matrix, &kp, values, right, &kp, left, &rank, work, &room, &info)
    return info == 0
