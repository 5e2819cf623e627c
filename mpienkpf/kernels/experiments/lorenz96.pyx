"""The Lorenz-96 model, by the classical Runge-Kutta scheme.

A ring (site, member) is one flat array in which neighbouring sites lie ``members`` apart, so that a single
loop fills the vector lanes for any number of members.
"""

from libc.string cimport memcpy

from mpienkpf.kernels.buffers cimport doubles, scratch


cdef inline double tendency(const double* x, Py_ssize_t k, double forcing) noexcept nogil:
    return (x[k] - x[-2 * k]) * x[-k] - x[0] + forcing


cdef inline void close_ring(double* x, Py_ssize_t size, Py_ssize_t k) noexcept nogil:
    """Repeat two sites before the ring and one after it."""
    memcpy(x - k, x + size - k, k * sizeof(double))
    memcpy(x - 2 * k, x + size - 2 * k, k * sizeof(double))
    memcpy(x + size, x, k * sizeof(double))


cdef void first_stage(
    double* x, double* trial, double* total, Py_ssize_t size, Py_ssize_t k, double forcing, double reach
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double slope
    close_ring(x, size, k)
    for i in range(size):
        slope = tendency(x + i, k, forcing)
        total[i] = slope
        trial[i] = x[i] + reach * slope


cdef void middle_stage(
    const double* x, double* at, double* trial, double* total, Py_ssize_t size, Py_ssize_t k, double forcing,
    double reach,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double slope
    close_ring(at, size, k)
    for i in range(size):
        slope = tendency(at + i, k, forcing)
        total[i] += 2 * slope
        trial[i] = x[i] + reach * slope


cdef void last_stage(
    double* x, double* at, const double* total, Py_ssize_t size, Py_ssize_t k, double forcing, double sixth
) noexcept nogil:
    cdef Py_ssize_t i
    close_ring(at, size, k)
    for i in range(size):
        x[i] += sixth * (total[i] + tendency(at + i, k, forcing))


def advance(state, Py_ssize_t steps, double dt, double forcing):
    """Take steps in place on a ring (site, 1, member)."""
    cdef list keep = []
    cdef Py_ssize_t k = state.shape[2], size = len(state) * k, padded = (size + 3 * k + 7) & ~7
    cdef Py_ssize_t before = (2 * k + 7) & ~7  # so that each ring starts on a cache line
    cdef double* values = doubles(state)
    cdef double* x = <double*>scratch(keep, before + 4 * padded) + before
    cdef double* a = x + padded
    cdef double* b = a + padded
    cdef double* total = b + padded
    with nogil:
        memcpy(x, values, size * sizeof(double))
        for _ in range(steps):
            first_stage(x, a, total, size, k, forcing, dt / 2)
            middle_stage(x, a, b, total, size, k, forcing, dt / 2)
            middle_stage(x, b, a, total, size, k, forcing, dt)
            last_stage(x, a, total, size, k, forcing, dt / 6)
        memcpy(values, x, size * sizeof(double))
