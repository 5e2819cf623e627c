# The block filter's inner loops; see panels.h.

from libc.stdint cimport int64_t

from mpienkpf.kernels.vectors cimport vec

cdef extern from "panels.h" nogil:
    enum:
        PANEL
        ABREAST

    ctypedef struct Run:
        long start
        long stop
        long size

    ctypedef struct Action:
        const void *anomalies
        const void *gain
        const int64_t *rows
        const void *tapers[PANEL]
        const Run *runs
        long count

    ctypedef struct Panel:
        void *cells[PANEL * 2 * ABREAST]
        void *idle
        bint single
        long k
        void *start
        void *members
        void *units
        void *work

    ctypedef struct Precision:
        long abreast
        void (*read)(Panel *panel) noexcept
        void (*update)(const Action *action, const Panel *panel) noexcept
        void (*compose)(const Action *, const Panel *room, void *units, void *steps, double *out) noexcept

    const Precision DOUBLE, SINGLE
    void narrow_row(const double *row, long padded, float *to)
    void narrow_tapers(const Action *action, const vec *a, const vec *b, void *to)
