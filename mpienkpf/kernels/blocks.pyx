"""Solves blocks of observations, and keeps what each did.

The block filter has many small blocks. A global filter has one, and resamples the sites themselves.
"""

cimport cython
from libc.math cimport isfinite
from libc.string cimport memcpy

from mpienkpf.kernels.buffers cimport doubles, integers, scratch
from mpienkpf.kernels.gain cimport Gain
from mpienkpf.kernels.places cimport Place, append_place, close_places, places_in, places_of
from mpienkpf.kernels.targets cimport Span, longest_run
from mpienkpf.kernels.vectors cimport dot, padded

# A block is delicate if its two products magnify a cell's round-off by more than this, in the mean square; or
# if a row of either factor has a larger sum of squares than that.
cdef double MAGNIFIED = 32 * 32, VAST = 1e10


@cython.final
cdef class Blocks:
    """Block b has the rows of `places` from first[b] up to first[b + 1].

    With a vertical taper, a block's rows must come by rising height.
    """

    def __init__(self, reach, first, places, long members, gamma, ess, bint whole, guard=None):
        cdef long number, at, count = len(first) - 1
        cdef const Place *place = places_of(places)
        self.keep, self.first = [first], integers(first)
        self.k, self.kp, self.resamples = members, padded(members), whole and gamma != 1
        self.whole = whole
        self.count, self.width = count, padded(longest_run(self.first, count))
        self.gain = Gain(reach, self.width, members, gamma, ess, not whole, guard)
        self.end = 1e150 if self.resamples or self.gain.reach.scale == 0 else 2 / self.gain.reach.scale
        self.blocks = <Block *> scratch(self.keep, count * sizeof(Block) // 8)
        cdef Place *room = <Place *> scratch(self.keep, (len(places) + 3 * count) * (sizeof(Place) // 8))
        cdef long *parents = <long *> scratch(self.keep, count * members * self.resamples)
        cdef long root_row = 2 * self.kp if self.gain.guard.count else 0
        self.root_gains = <double *> scratch(self.keep, len(places) * root_row)
        cdef Block *block
        for number in range(count):
            block, at = self.blocks + number, padded(self.first[number + 1] - self.first[number])
            block.places = places_in(<double *> room, at)
            room, block.span = room + at, Span(1e300, -1e300)
            for at in range(self.first[number], self.first[number + 1]):
                append_place(&block.places, place + at)
                block.span.low = min(block.span.low, place[at].height)
                block.span.high = max(block.span.high, place[at].height)
            close_places(&block.places)
            block.parent = parents + number * members * self.resamples

    def begin(self, noise, double offset, double strongest=-1):
        """Start an analysis. What a block does will replace its noise, (observation, 2, padded k).

        If the observations have been rotated, `strongest` is the largest element that S had before.
        """
        self.gain.strongest, self.failures = strongest, 0
        self.record, self.draws, self.offset = noise, doubles(noise), offset
        cdef long number
        for number in range(self.count):  # they point into the last analysis's record
            self.blocks[number].solved = False

    def solve(self, long start, long stop, anomalies, innovations):
        """The blocks from start up to stop, from the anomalies and innovations of their observations."""
        cdef long number, at, j, kp = self.kp, before = self.first[start]
        cdef const double *rows = doubles(anomalies)
        cdef const double *departures = doubles(innovations)
        cdef double *record
        cdef Block *block
        for number in range(start, stop):
            block, at = self.blocks + number, self.first[number]
            record = self.draws + 2 * at * kp
            block.solved = self.gain.solve(
                &block.places, rows + (at - before) * kp, departures + at - before, record, self.offset
            )
            block.gamma, block.ess = self.gain.gamma, self.gain.ess
            self.failures += not (block.solved and isfinite(block.ess))
            for j in range(block.places.count):
                memcpy(record + 2 * j * kp, rows + (at - before + j) * kp, 8 * kp)
                memcpy(record + (2 * j + 1) * kp, self.gain.gain + j * kp, 8 * kp)
                if self.gain.guard.count:
                    memcpy(self.root_gains + 2 * (at + j) * kp, self.gain.root_gain + j * kp, 8 * kp)
            memcpy(block.parent, self.gain.parent, sizeof(long) * self.k * self.resamples)
            block.delicate = self.is_delicate(at, block.places.count)

    cdef bint is_delicate(self, long first, long count) noexcept:
        cdef long at, kp = self.kp
        cdef double anomalies, gain, magnified = 0
        for at in range(2 * first * kp, 2 * (first + count) * kp, 2 * kp):
            anomalies, gain = squares(self.draws + at, kp), squares(self.draws + at + kp, kp)
            gain += squares(self.root_gains + at, kp) if self.gain.guard.count else 0
            magnified += anomalies * gain / self.k
            if not (anomalies + gain < VAST and magnified < MAGNIFIED):
                return True
        return False


cdef inline double squares(const double *row, long count) noexcept:
    return dot(row, row, count)
