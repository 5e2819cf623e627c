"""What the two spaces share: a tridiagonal form of their matrix, and the solutions for some probes."""

from libc.string cimport memset

from mpienkpf.kernels.lanes cimport spread, wide, wide_sqrt, wides
from mpienkpf.kernels.roots cimport Roots
from mpienkpf.kernels.solver cimport Evidence
from mpienkpf.kernels.symmetric cimport reflect, stride_for, triangle
from mpienkpf.kernels.tridiagonal cimport factorise, solve
from mpienkpf.kernels.vectors cimport padded
from mpienkpf.kernels.windows cimport Window


cdef class Space:
    def __init__(self, long members, bint guarded):
        self.keep, self.k, self.kp = [], members, padded(members)
        self.root, self.rest, self.roots = spread(1), spread(0), Roots(9) if guarded else None

    cdef int make_room(self, long n, bint solves) except -1:
        """For up to n rows. Unless it `solves`, there is no matrix."""
        cdef long column = stride_for(n)
        self.room = []
        self.diagonal, self.off = wides(self.room, column), wides(self.room, column)
        self.root_weight = wides(self.room, column)
        self.innovation = wides(self.room, column)
        self.work = wides(self.room, 3 * column)
        self.factor = wides(self.room, 4 * column)
        if solves:
            self.solved = wides(self.room, 3 * self.kp * column)
            self.matrix = wides(self.room, triangle(n))
        return 0 if self.roots is None else self.roots.reserve(n)

    cdef void factorise(self, wide gamma) noexcept:
        self.root, self.rest = wide_sqrt(gamma), wide_sqrt(spread(1) - gamma)
        factorise(self.diagonal, self.off, self.n, self.root, self.rest, self.factor)

    cdef void solve_probes(self, Window **windows, long variable, const double *probes, long count) noexcept:
        """Put each probe's v into `solved`: `count` real columns, then as many imaginary ones."""
        cdef long probe, stride = self.stride
        self.gather_probes(windows, variable, probes, count)
        reflect(self.matrix, self.n, self.solved, stride, count, False)
        for probe in range(count):
            solve(self.factor, self.n, self.solved + probe * stride, self.solved + (count + probe) * stride)
        reflect(self.matrix, self.n, self.solved, stride, 2 * count, True)

    cdef void root_probes(self, Window **windows, long variable, const double *probes, long count) noexcept:
        """Put `count` columns (S + I)^-1 c into `solved`, then as many (S + I + (S + I)^1/2)^-1 c."""
        cdef long probe, stride = self.stride
        if not self.has_roots:
            self.roots.factorise(self.diagonal, self.off, self.n)
            self.has_roots = True
        self.gather_probes(windows, variable, probes, count)
        reflect(self.matrix, self.n, self.solved, stride, count, False)
        memset(self.solved + count * stride, 0, sizeof(wide) * count * stride)
        self.roots.add_sums(self.roots.for_gain, self.solved, count, stride, self.solved + count * stride)
        for probe in range(count):
            self.roots.invert(self.solved + probe * stride)
        reflect(self.matrix, self.n, self.solved, stride, 2 * count, True)

    cdef int reserve(self, long window, long candidates) except -1:
        """Make room for windows of this size."""
        return 0

    cdef void prepare(self, const Evidence *evidence, Window **windows) noexcept:
        """Do all that depends neither on gamma nor on the weights."""

    cdef void prepare_weights(self, Window **windows) noexcept:
        """Called before the first trial of a gamma."""

    cdef void try_gamma(self, wide gamma, wide *logs) noexcept:
        """Factorise N, and give the members' log-weights: padded(k) vectors."""

    cdef void gather_probes(self, Window **windows, long variable, const double *probes, long count) noexcept:
        """Put each probe's right-hand side into `solved`."""

    cdef void on_anomalies(self, Window **windows, wide *factors, long count, double *out) noexcept:
        """Sum the rows' anomalies with `count` columns of factors, into (lane, count, padded k).

        A row's departures are its `innovation` less its anomalies. An empty window's result is undefined.
        """

    cdef void draw(self, Window **windows, wide *first, wide *second, long count, double *out) noexcept:
        """The same, with factors on eps1 and on eps2."""

    cdef wide variance(self, wide *factors) noexcept:
        """Of what `draw` makes of one column."""
        return spread(0)
