# The windows of a tile's sites.

cimport cython
from libc.stdint cimport int64_t

from mpienkpf.kernels.places cimport Place, Places
from mpienkpf.kernels.taper cimport Reach
from mpienkpf.kernels.targets cimport Span, Targets


cdef struct Window:
    # The observations of one site. An unused lane has a window of none, and nothing else.
    long site
    long count
    void *finder  # the Finder that made it
    # For each of the finder's candidates. Those whose distance is below `reach.window_squared` are inside.
    double *distance  # squared and horizontal, but infinite beyond the vertical window or the cap
    double *vertical_taper
    double *vertical_weight
    # For those inside, in canonical order, but only after `list_window`. A bundle needs none of these.
    bint listed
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
    cdef Places around  # all that the present tile may need
    cdef int64_t *order  # of the present tile's sites
    cdef int64_t *candidates
    cdef int64_t *inside
    cdef double *ranking
    cdef double *beyond  # infinity for the candidates that are too high or low, and for the padding
    cdef double *rows  # the windows' distances, then their vertical tapers and weights
    cdef Window *windows
    cdef Window **found

    cdef long find(self, long tile, long start, long layer, long variable) noexcept
    cdef long unite(self, Window **windows, long count, int64_t *slots) noexcept
    cdef void fill(self, Window *window) noexcept

    cdef void enter(self, long tile) noexcept
    cdef void list_candidates(self, long tile, Span span, long variable) noexcept
    cdef void weigh_candidates(self, double height, long variable, double *tapers, double *weights) noexcept
    cdef void measure(self, Window *window) noexcept
    cdef void keep_nearest(self, Window *window, double height) noexcept


cdef inline void list_window(Window *window) noexcept:
    if window.count and not window.listed:
        (<Finder> window.finder).fill(window)
