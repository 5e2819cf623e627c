"""The base of the site-wise filters."""

from libc.stdint cimport int64_t

from mpienkpf.kernels.buffers cimport doubles, scratch
from mpienkpf.kernels.places cimport places_of
from mpienkpf.kernels.taper cimport reach_of
from mpienkpf.kernels.vectors cimport dot, padded
from mpienkpf.kernels.windows cimport Window


cdef class Solver:
    def __init__(self, reach, long members, long lanes):
        self.keep, self.reach, self.k, self.kp = [], reach_of(reach), members, padded(members)
        self.most_shared, self.crowded, self.moves, self.resamples = 0, 0, True, False
        self.lanes, self.parent = lanes, <long *> scratch(self.keep, lanes * self.kp)
        for number in range(lanes):
            self.gamma[number] = self.ess[number] = 1

    def begin(self, places, anomalies, innovations, noise, double offset):
        """Start an analysis with this evidence."""
        cdef list room = []
        cdef long j, count = len(innovations)
        cdef const double *rows = doubles(anomalies)
        cdef double *squares = <double *> scratch(room, count)
        for j in range(count):
            squares[j] = dot(rows + j * self.kp, rows + j * self.kp, self.kp)
        self.given, self.failures = (places, anomalies, innovations, noise, room), 0
        self.evidence = Evidence(
            places_of(places), rows, squares, doubles(innovations), doubles(noise), offset
        )

    cdef void plan(self, long columns) noexcept:
        """The coming windows each have so many to update. This may set `crowded`."""

    cdef int reserve(self, long window, long candidates, long probes) except -1:
        """Make room for windows of this size among so many candidates, and for so many probes at a time."""
        return 0

    cdef void share(self, const int64_t *observations, long count) noexcept:
        """Do what the coming windows have in common. Called for those that are not crowded."""

    cdef void prepare(self, Window **windows) noexcept:
        """Set parent, gamma and ess."""

    cdef bint is_linear(self, int number, long variable) noexcept:
        """Whether a lane's change is linear in the anomalies."""
        return True

    cdef void respond(
        self, Window **windows, long variable, const double *probes, long count, double *change
    ) noexcept:
        """For `count` columns of a variable. probes and change are (lane, count, padded k)."""
