# What a window's observations say about the members. With the weights r on them,
#
#     A = Y' r Y / (k - 1)      b = Y' r d / (k - 1)

from mpienkpf.kernels.algebra cimport Left, Right, product
from mpienkpf.kernels.lanes cimport LANES, rows_to_lanes, wide
from mpienkpf.kernels.solver cimport Evidence
from mpienkpf.kernels.vectors cimport load, padded, splat, store
from mpienkpf.kernels.windows cimport Window


cdef inline double form_gram(
    const Evidence *evidence, const Window *window, long k, double *weighted, double *square
) noexcept nogil:
    """Put the lower triangle of A into `square`, with b as row padded(k), and return its trace.

    `weighted` is room for (observation, padded k + 4).
    """
    cdef long i, j, kp = padded(k), width = kp + 4
    cdef const double *row
    cdef double weight, trace = 0
    cdef Right anomalies = Right(evidence.anomalies, kp, window.observation)
    for j in range(window.count):
        row = evidence.anomalies + window.observation[j] * kp
        weight = window.weight[j] / (k - 1)
        for i in range(0, kp, 4):
            store(weighted + j * width + i, splat(weight) * load(row + i))
        weighted[j * width + kp] = weight * evidence.innovations[window.observation[j]]
    for i in range(0, kp + 1, 4):
        product(
            Left(weighted + i, 1, width), anomalies, square + i * kp, kp,
            4 if i < kp else 1, window.count, min(i + 4, kp) // 4, False,
        )
    for i in range(k):
        trace += square[i * kp + i]
    return trace


cdef inline void gram_to_lane(const double *square, long k, int number, wide *matrix, wide *b) noexcept nogil:
    cdef long i, j, kp = padded(k)
    cdef double *to = <double *> matrix + number
    for i in range(k):
        for j in range(i + 1):
            to[LANES * j] = square[i * kp + j]
        to += LANES * (i + 1)
        (<double *> b)[LANES * i + number] = square[kp * kp + i]


cdef inline void probes_to_lanes(
    const double *probes, long k, long count, wide *columns, long stride
) noexcept nogil:
    """From (lane, count, padded k)."""
    cdef long probe, kp = padded(k)
    for probe in range(count):
        rows_to_lanes(probes + probe * kp, count * kp, kp, columns + probe * stride)
