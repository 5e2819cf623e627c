# What the site-wise driver asks of a filter. It hands over four windows at a time, one for each lane.

cdef extern from "lanes.h" nogil:
    long triangle(long row)
    vec inner_product(const vec *a, const vec *b, long n)
    void tridiagonalise(vec *a, long n, vec *diagonal, vec *off, vec *work)
    void reflect(const vec *a, long n, vec *b, long stride, long count, bint back)
    void cholesky(vec *a, long n)
    void substitute(const vec *a, long n, vec *b)


cdef struct Window:
    # The observations of one site, in canonical order. An unused lane has a window of none.
    long site
    long count
    int64_t *observation
    int64_t *slot  # among those passed to `share`
    double *taper  # of the covariance with the site
    double *weight  # on the inverse error variance


cdef struct Evidence:
    # Of this rank's observations, all divided by their errors.
    const double *places  # (n, 5)
    const double *anomalies  # (n, padded k)
    const double *innovations  # (n,): the value less the ensemble's mean
    const double *noise  # (n, 2, padded k)
    double offset


cdef class Solver:
    """A column's analysis is x[parent] + change, with the change that `respond` gives for its anomalies."""

    cdef list keep
    cdef tuple given
    cdef Reach reach
    cdef Evidence evidence
    cdef long k, kp
    cdef long most_shared  # by windows that are solved from one call of `share`
    cdef bint linear  # whether the change is linear in the anomalies
    cdef bint moves  # whether it can be other than zero
    cdef bint resamples
    cdef long *parent  # (lane, padded k)
    cdef double[4] gamma
    cdef double[4] ess

    def __init__(self, reach, long members):
        self.keep, self.reach, self.k, self.kp = [], reach_of(reach), members, padded(members)
        self.most_shared, self.linear, self.moves, self.resamples = 0, True, True, False
        self.parent = <long *> scratch(self.keep, 4 * self.kp)
        for number in range(4):
            self.gamma[number] = self.ess[number] = 1

    def begin(self, places, anomalies, innovations, noise, double offset):
        """Start an analysis with this evidence."""
        self.given = places, anomalies, innovations, noise
        self.evidence = Evidence(
            doubles(places), doubles(anomalies), doubles(innovations), doubles(noise), offset
        )

    cdef int reserve(self, long window) except -1:
        """Make room for windows of this size."""
        return 0

    cdef void share(self, const int64_t *observations, long count) noexcept:
        """Do what the coming windows have in common. Called only if most_shared is not 0."""

    cdef void prepare(self, Window **windows) noexcept:
        """Set parent, gamma and ess."""

    cdef void respond(
        self, Window **windows, long variable, const double *probes, long count, double *change
    ) noexcept:
        """For `count` columns of a variable. probes and change are (lane, k, padded k)."""


cdef inline long stride_for(long n) noexcept nogil:
    """Between columns of n vectors: odd, so that they do not fall into the same sets of the cache."""
    return padded(n) + 1


cdef inline Left lane_of(const vec *columns, long stride, int number) noexcept nogil:
    """One lane's columns, as the rows of a product's left factor."""
    return Left(<const double *> columns + number, 4 * stride, 4)
