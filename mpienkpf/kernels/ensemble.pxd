# A rank's ensemble, in either precision, as rows of doubles.

from mpienkpf.kernels.buffers cimport address
from mpienkpf.kernels.vectors cimport load, narrow, splat, store, widen

cdef extern from * nogil:
    void __builtin_prefetch(const void *address)


cdef struct Ensemble:
    # (site, column, member). A cell is one column of one site, and has the number site * width + column.
    void *data
    bint single
    long width
    long members


cdef inline Ensemble ensemble(object array) except *:
    return Ensemble(address(array, b"fd"), array.itemsize == 4, array.shape[1], array.shape[2])


cdef inline void fetch_ahead(const Ensemble *state, long cell) noexcept nogil:
    """Into the cache. The cell need not exist."""
    cdef long at, size = state.members * (4 if state.single else 8)
    for at in range(0, size, 64):
        __builtin_prefetch(<char *> state.data + (cell + 1) * size - 1 - at)


cdef inline void read_cell(const Ensemble *state, long cell, double *row) noexcept nogil:
    cdef long i, k = state.members, whole = k & ~3
    cdef const float *singles = <float *> state.data + cell * k
    cdef const double *values = <double *> state.data + cell * k
    if state.single:
        for i in range(0, whole, 4):
            store(row + i, widen(singles + i))
    else:
        for i in range(0, whole, 4):
            store(row + i, load(values + i))
    for i in range(whole, k):
        row[i] = singles[i] if state.single else values[i]


cdef inline void write_cell(const Ensemble *state, long cell, const double *row) noexcept nogil:
    cdef long i, k = state.members, whole = k & ~3
    cdef float *singles = <float *> state.data + cell * k
    cdef double *values = <double *> state.data + cell * k
    if state.single:
        for i in range(0, whole, 4):
            narrow(singles + i, load(row + i))
        for i in range(whole, k):
            singles[i] = <float> row[i]
    else:
        for i in range(0, whole, 4):
            store(values + i, load(row + i))
        for i in range(whole, k):
            values[i] = row[i]


cdef inline void read_differences(const Ensemble *state, long cell, double *row) noexcept nogil:
    """The members less the first one."""
    cdef long i, k = state.members, whole = k & ~3
    cdef const float *singles = <float *> state.data + cell * k
    cdef const double *values = <double *> state.data + cell * k
    cdef double first = singles[0] if state.single else values[0]
    if state.single:
        for i in range(0, whole, 4):
            store(row + i, widen(singles + i) - splat(first))
    else:
        for i in range(0, whole, 4):
            store(row + i, load(values + i) - splat(first))
    for i in range(whole, k):
        row[i] = (singles[i] if state.single else values[i]) - first


cdef inline void add_to_cell(const Ensemble *state, long cell, const double *row) noexcept nogil:
    cdef long i, k = state.members, whole = k & ~3
    cdef float *singles = <float *> state.data + cell * k
    cdef double *values = <double *> state.data + cell * k
    if state.single:
        for i in range(0, whole, 4):
            narrow(singles + i, widen(singles + i) + load(row + i))
        for i in range(whole, k):
            singles[i] = <float> (singles[i] + row[i])
    else:
        for i in range(0, whole, 4):
            store(values + i, load(values + i) + load(row + i))
        for i in range(whole, k):
            values[i] += row[i]
