# Particle weights: the search for gamma, and balanced resampling.

from libc.math cimport isfinite

from mpienkpf.kernels.vectors cimport add_product, splat, vec, vexp, vmax, vmin


cdef struct Search:
    # Try `gamma` and pass its ESS to `advance`, until `done`. The last gamma tried is the one to use.
    double gamma
    double low
    double high
    double ess_low
    double ess_high
    int trials
    bint done


cdef enum:
    BISECTIONS = 6


cdef inline Search search_of(object gamma, object ess) except *:
    """With a gamma the first trial is the last; with None it adapts to the shares in ess."""
    if gamma is None:
        return Search(1.0 / 64, 0, 1, ess[0], ess[1], 0, False)
    return Search(gamma, 0, 1, 0, 1, BISECTIONS + 1, False)


cdef inline Search from_floor(Search search, double floor) noexcept nogil:
    """The same search, among the gammas from `floor` up."""
    search.gamma, search.low = max(search.gamma, floor), floor
    return search


cdef inline void advance(Search *search, double ess) noexcept nogil:
    cdef bint fits = ess >= search.ess_low and (search.trials == 0 or ess <= search.ess_high)
    if search.done or fits or search.trials > BISECTIONS:
        search.done = True
        return
    if search.trials:
        if ess > search.ess_high:
            search.high = search.gamma
        else:
            search.low = search.gamma
    if search.trials == BISECTIONS:
        search.done = search.high == search.gamma
        search.gamma = search.high
    else:
        search.gamma = (search.low + search.high) / 2
    search.trials += 1


cdef inline vec exponentiate(vec *weights, long k) noexcept nogil:
    """Turn log-weights into weights whose largest is 1, and return the ESS as a share of k.

    That is NaN if they have overflowed.
    """
    cdef vec top = weights[0], total = splat(0), squares = splat(0)
    cdef long i
    for i in range(1, k):
        top = vmax(top, weights[i])
    for i in range(k):
        weights[i] = vexp(weights[i] - top)
        total = total + weights[i]
        squares = add_product(squares, weights[i], weights[i])
    return vmin(total * total / (squares * splat(k)), splat(1)) + (top - top)


cdef inline void resample(
    const double *weights, long k, double offset, long *copies, long *parent
) noexcept nogil:
    """Slot i is to hold member parent[i]. The weights are one lane of k vectors, in any scale."""
    cdef double total = 0, running = 0, level
    cdef long i, vacant = 0, reached = 0, before
    for i in range(k):
        total += weights[4 * i]
        parent[i] = i
    if not (isfinite(total) and total > 0):
        return
    for i in range(k):
        running += weights[4 * i]
        level, before = running * k / total, reached
        reached = <long> level
        reached = k if running == total else min(k, reached + (level - reached >= 1 - offset))
        copies[i] = reached - before
    for i in range(k):
        while copies[i] > 1:
            while copies[vacant]:
                vacant += 1
            parent[vacant], copies[vacant] = i, 1
            copies[i] -= 1
