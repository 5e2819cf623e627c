"""Work on one cell or one observation at a time: interpolation, normalisation and the ensemble's spread."""

from libc.math cimport INFINITY, isfinite, isnan, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from mpienkpf.kernels.buffers cimport doubles, integers, scratch
from mpienkpf.kernels.ensemble cimport Ensemble, ensemble, fetch_ahead, read_cell, write_cell
from mpienkpf.kernels.vectors cimport centre, dot, if_less, load, padded, splat, store, vec, vmax, vmin

import numpy as np

ctypedef fused real:
    float
    double


cdef inline void _add(double *total, double weight, const real *row, long count) noexcept nogil:
    cdef long i
    for i in range(count):
        total[i] += weight * row[i]


def interpolate(state, others, cells, weights):
    """(n, member): weighted sums of cells, (n, m), each taken in the order given.

    A negative cell c stands for the row -1 - c of `others`, which is in double precision.
    """
    cdef Ensemble source = ensemble(state)
    cdef long term, at, k = source.members, m = cells.shape[1], size = cells.size
    cdef const int64_t *cell = integers(cells)
    cdef const double *weight = doubles(weights)
    cdef const double *given = doubles(others)
    out = np.empty((len(cells), k))
    cdef double *total = doubles(out)
    cdef const float *singles = <float *> source.data
    cdef const double *rows = <double *> source.data
    for term in range(len(cells)):
        memset(total, 0, 8 * k)  # With np.zeros, each new page would fault twice.
        for at in range(term * m, (term + 1) * m):
            if at + 16 < size and cell[at + 16] >= 0:
                fetch_ahead(&source, cell[at + 16])
            if weight[at] == 0:
                continue
            if cell[at] < 0:
                _add(total, weight[at], given + (-1 - cell[at]) * k, k)
            elif source.single:
                _add(total, weight[at], singles + cell[at] * k, k)
            else:
                _add(total, weight[at], rows + cell[at] * k, k)
        total += k
    return out


def find_levels(profiles, places):
    """For each member's profile, (n, level, member): a level, and whether the place lies beyond it.

    That is the start of the narrowest layer that holds the place, or else the nearest level.
    """
    cdef long row, level, i, levels = profiles.shape[1], k = profiles.shape[2], kp = padded(k)
    found, keep = np.empty((len(profiles), 2, kp)), []
    cdef const double *given = doubles(profiles)
    cdef const double *place = doubles(places)
    cdef double *out = doubles(found)
    cdef double *profile = <double *> scratch(keep, levels * k + 3)
    cdef vec gap, distance, last_gap, last_distance, width, least, nearest, narrowest, start, crosses
    for row in range(len(profiles)):
        memcpy(profile, given + row * levels * k, 8 * levels * k)
        for i in range(0, k, 4):
            least = narrowest = last_distance = splat(INFINITY)
            nearest = start = crosses = last_gap = splat(0)
            for level in range(levels):
                gap = load(profile + level * k + i) - splat(place[row])
                distance = vmax(gap, -gap)
                nearest, least = if_less(distance, least, splat(level), nearest), vmin(distance, least)
                crosses = if_less(last_gap * gap, splat(0), splat(1), crosses)
                width = if_less(last_gap * gap, splat(0), last_distance + distance, splat(INFINITY))
                start, narrowest = if_less(width, narrowest, splat(level - 1), start), vmin(width, narrowest)
                last_gap, last_distance = gap, distance
            crosses = if_less(splat(0), least, crosses, splat(0))
            store(out + 2 * row * kp + i, if_less(splat(0), crosses, start, nearest))
            store(out + (2 * row + 1) * kp + i, crosses)
    return found[:, 0, :k].astype(np.int64), found[:, 1, :k] > 0


def normalise(simulated, value, error):
    """Anomalies (n, padded k) and the innovations of the mean (n,), both in units of the error."""
    cdef long j, i, n = simulated.shape[0], k = simulated.shape[1], kp = padded(k)
    anomalies, innovations = np.zeros((n, kp)), np.empty(n)
    cdef const double *source = doubles(simulated)
    cdef const double *y = doubles(value)
    cdef const double *sigma = doubles(error)
    cdef double *row = doubles(anomalies)
    cdef double *innovation = doubles(innovations)
    for j in range(n):
        memcpy(row, source + j * k, 8 * k)
        innovation[j] = (y[j] - centre(row, k)) / sigma[j]
        for i in range(0, kp, 4):
            store(row + i, load(row + i) / splat(sigma[j]))
        row += kp
    return anomalies, innovations


def moments(state):
    """Each cell's mean and standard deviation, (site, column)."""
    cdef Ensemble source = ensemble(state)
    cdef long cell, k = source.members
    means, spreads, keep = np.empty(state.shape[:2]), np.empty(state.shape[:2]), []
    cdef double *mean = doubles(means)
    cdef double *spread = doubles(spreads)
    cdef double *row = <double *> scratch(keep, padded(k))
    for cell in range(means.size):
        read_cell(&source, cell, row)
        mean[cell] = centre(row, k)
        spread[cell] = sqrt(dot(row, row, padded(k)) / (k - 1))
    return means, spreads


def widen_spread(
    state, gamma, layer_of, forecast, spreads, double rtpp, double rtps, double inflation, field
):
    """RTPP, RTPS and inflation, in that order, in the layers whose gamma (site, layer) is not NaN.

    forecast is needed for RTPP, its spreads for RTPS. field, (site,), multiplies the inflation if given.
    """
    cdef Ensemble target = ensemble(state), before = ensemble(state if forecast is None else forecast)
    cdef long site, column, cell, i, k = target.members, kp = padded(k), layers = gamma.shape[1]
    cdef const double *acted = doubles(gamma)
    cdef const int64_t *layer = integers(layer_of)
    cdef const double *spread = doubles(spreads)
    cdef const double *factors = doubles(field)
    cdef double mean, factor, now
    keep = []
    cdef double *row = <double *> scratch(keep, 2 * kp)
    for site in range(len(state)):
        for column in range(target.width):
            if isnan(acted[site * layers + layer[column]]):
                continue
            cell, factor = site * target.width + column, inflation * (factors[site] if factors != NULL else 1)
            read_cell(&target, cell, row)
            mean = centre(row, k)
            if not isfinite(mean):
                continue
            if rtpp:
                read_cell(&before, cell, row + kp)
                centre(row + kp, k)
                for i in range(k):
                    row[i] += rtpp * (row[kp + i] - row[i])
            if rtps:
                now = sqrt(dot(row, row, kp) / (k - 1))
                if now > 1e-12 * spread[cell]:
                    factor *= max(0, 1 + rtps * (spread[cell] / now - 1))
            for i in range(k):
                row[i] = mean + factor * row[i]
            write_cell(&target, cell, row)


def clip(state, long start, long stop, double low, double high):
    """Hold some columns within bounds that the state's type can represent. A cell with a gap is spared."""
    cdef Ensemble target = ensemble(state)
    cdef long site, cell, i, k = target.members
    cdef bint outside, gap
    keep = []
    cdef double *row = <double *> scratch(keep, k)
    for site in range(len(state)):
        for cell in range(site * target.width + start, site * target.width + stop):
            read_cell(&target, cell, row)
            outside = gap = False
            for i in range(k):
                gap |= isnan(row[i])
                outside |= row[i] < low or row[i] > high
                row[i] = min(max(row[i], low), high)
            if outside and not gap:
                write_cell(&target, cell, row)
