# Vectors with a lane for each of several windows or sites.
# A kernel that uses them is listed as WIDE in setup.py.

from libc.stdint cimport int64_t, uint64_t

from mpienkpf.kernels.buffers cimport scratch

cdef extern from "lanes.h" nogil:
    enum: LANES
    ctypedef double wide
    wide spread(double a)
    double in_lane(wide a, int number)
    wide plus_product(wide c, wide a, wide b)
    wide minus_product(wide c, wide a, wide b)
    wide where_less(wide a, wide b, wide yes, wide no)
    wide wide_sqrt(wide a)
    wide wide_max(wide a, wide b)
    wide wide_min(wide a, wide b)
    uint64_t lanes_less(wide a, wide b)
    wide wide_abs(wide a)
    wide lanes_at(const double **rows, long at)
    wide picked_lanes(const double **rows, const int64_t **picks, long at)
    void to_lanes(const double **rows, long at, wide *to)
    void from_lanes(const wide *source, double *to, long row)


cdef inline wide *wides(list keep, long count) except NULL:
    """Scratch for so many."""
    return <wide *> scratch(keep, LANES * count)


cdef inline void set_lane(wide *to, int number, double value) noexcept nogil:
    (<double *> to)[number] = value


cdef inline void rows_to_lanes(const double *rows, long apart, long length, wide *column) noexcept nogil:
    """From a padded row for each lane. They lie so far apart."""
    cdef const double *row[LANES]
    cdef long i
    for i in range(LANES):
        row[i] = rows + i * apart
    for i in range(0, length, 4):
        to_lanes(row, i, column + i)


cdef inline void lanes_to_rows(const wide *column, long length, double *rows, long apart) noexcept nogil:
    cdef long i
    for i in range(0, length, 4):
        from_lanes(column + i, rows + i, apart)
