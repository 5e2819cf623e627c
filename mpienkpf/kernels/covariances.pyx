"""Neighbouring windows overlap, so S is formed once for all their observations. Each picks its part."""

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from mpienkpf.kernels.algebra cimport covariance, decompose, new_eigen, to_columns
from mpienkpf.kernels.buffers cimport scratch
from mpienkpf.kernels.lanes cimport LANES, picked_lanes, set_lane, wide
from mpienkpf.kernels.places cimport append_place, close_places, new_places
from mpienkpf.kernels.solver cimport Evidence
from mpienkpf.kernels.symmetric cimport triangle
from mpienkpf.kernels.taper cimport reach_of
from mpienkpf.kernels.vectors cimport padded
from mpienkpf.kernels.windows cimport Window


@cython.final
cdef class Covariances:
    def __init__(self, reach, long members):
        self.reach, self.indefinite = reach_of(reach), reach.indefinite
        self.k, self.kp = members, padded(members)

    cdef int reserve(self, long window) except -1:
        """Make new room, for windows of this padded size."""
        cdef long shared = max(window, MOST_SHARED)
        self.room = []
        self.places = new_places(self.room, shared)
        self.rows = <double *> scratch(self.room, shared * self.kp)
        self.columns = <double *> scratch(self.room, shared * self.kp)
        self.shared = <double *> scratch(self.room, shared * shared)
        if self.indefinite:
            self.eigen = new_eigen(self.room, window, 0)
            self.dense = <double *> scratch(self.room, window * window)
        return 0

    cdef void share(self, const Evidence *evidence, const int64_t *observations, long count) noexcept:
        """Form S among these: up to MOST_SHARED observations, or those of one window."""
        cdef long j
        self.places.count, self.shared_width = 0, padded(count)
        for j in range(count):
            append_place(&self.places, evidence.places + observations[j])
            memcpy(self.rows + j * self.kp, evidence.anomalies + observations[j] * self.kp, 8 * self.kp)
        close_places(&self.places)
        to_columns(self.rows, count, self.k, self.columns)
        covariance(&self.reach, &self.places, self.rows, self.columns, self.k, self.shared)

    cdef void gather(self, Window **windows, long n, wide *matrix) noexcept:
        """Put each window's part into its lane of a triangle of n rows, padded with zeros."""
        cdef long i, j, number, common = n
        cdef const double *source[LANES]
        cdef const int64_t *slot[LANES]
        cdef wide *row
        for number in range(LANES):
            slot[number], common = windows[number].slot, min(common, windows[number].count)
        for i in range(n):
            row = matrix + triangle(i)
            for number in range(LANES):
                if i < windows[number].count:
                    source[number] = self.shared + slot[number][i] * self.shared_width
            if i < common:
                for j in range(i + 1):
                    row[j] = picked_lanes(source, slot, j)
                continue
            memset(row, 0, sizeof(wide) * (i + 1))
            for number in range(LANES):
                if i < windows[number].count:
                    for j in range(i + 1):
                        set_lane(row + j, number, source[number][slot[number][j]])
        if self.indefinite:
            for number in range(LANES):
                self.clip(<double *> matrix + number, windows[number].count)

    cdef void clip(self, double *matrix, long n) noexcept:
        """Set the negative eigenvalues of one lane's matrix to zero."""
        cdef long i, j, e
        cdef double total
        for i in range(n):
            for j in range(i + 1):
                self.dense[i * n + j] = matrix[LANES * (triangle(i) + j)]
        if n == 0 or not decompose(&self.eigen, self.dense, n, n) or self.eigen.values[0] > 0:
            return
        for i in range(n):
            for j in range(i + 1):
                total = 0
                for e in range(n):
                    total += self.eigen.values[e] * self.dense[e * n + i] * self.dense[e * n + j]
                matrix[LANES * (triangle(i) + j)] = total
