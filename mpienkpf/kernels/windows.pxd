# The windows of a tile's sites.

cimport cython
from libc.stdint cimport int64_t

from mpienkpf.kernels.places cimport Place, Places
from mpienkpf.kernels.taper cimport Reach
from mpienkpf.kernels.targets cimport Span, Targets


cdef struct Window:
    # The observations of one site, in canonical order. An unused lane has a window of none.
    long site
    long count
    int64_t *observation
    int64_t *slot  # among those passed to `share`
    double *taper  # of the covariance with the site
    double *weight  # on the inverse error variance


@cython.final
cdef class Finder:
    cdef list keep
    cdef Reach reach
    cdef bint weighted
    cdef long most_candidates, cap, largest, capped, tile
    cdef long at_once  # the sites that there is room for
    cdef Targets targets
    cdef const Place *places
    cdef Places near
    cdef double *heights  # of all that the present tile may need
    cdef int64_t *order  # of the present tile's sites
    cdef int64_t *candidates
    cdef int64_t *inside
    cdef double *distances
    cdef double *ranking
    cdef double *vertical
    cdef Window *windows
    cdef Window **found

    cdef long find(self, long tile, long start, long layer, long variable) noexcept

    cdef void enter(self, long tile) noexcept
    cdef void list_candidates(self, long tile, Span span, long variable) noexcept
    cdef void weigh_candidates(self, double height, long variable) noexcept
    cdef void fill(self, Window *window, double height) noexcept
    cdef long keep_nearest(self, long count, double height) noexcept
