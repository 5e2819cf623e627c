# The block filter's inner loops; see panels.h and tapers.h.

from libc.stdint cimport int64_t

from mpienkpf.kernels.lanes cimport LANES, wide
from mpienkpf.kernels.taper cimport Columns

cdef extern from "panels.h" nogil:
    enum: PANEL

    wide squared_distances(
        const double *period, const double *x, const double *y, const double *z, const double *point
    )

    ctypedef struct Run:
        long start
        long stop
        long size

    ctypedef struct Weighing:
        double vertical_scale
        double variable_factor
        bint resamples
        bint alike
        long site_count
        long room
        long run_count
        Columns sites
        Columns near
        Run *runs
        void *factors
        void *tapers
        double *top
        double *best

    ctypedef struct Action:
        const void *anomalies
        const void *gain
        const int64_t *rows
        const void *tapers[PANEL]
        const Run *runs
        long count

    ctypedef struct Panel:
        void *cells[PANEL * 2 * LANES]
        void *idle
        bint single
        long k
        long vectors
        void *start
        void *members
        void *units
        void *work

    ctypedef struct Precision:
        long abreast
        void (*fade)(const wide *squares, long room, long count, double limit, double scale, void *) noexcept
        void (*adopt)(const wide *tapers, long room, long count, void *to) noexcept
        void (*weigh)(const Weighing *weighing, const void *horizontal) noexcept
        void (*count_acting)(const Weighing *weighing, const Run *run, double *counts) noexcept
        void (*read)(Panel *panel) noexcept
        void (*update)(const Action *action, const Panel *panel) noexcept
        void (*compose)(const Action *, const Panel *room, void *units, void *steps, double *out) noexcept

    const Precision DOUBLE, SINGLE
    void narrow_row(const double *row, long padded, float *to)
