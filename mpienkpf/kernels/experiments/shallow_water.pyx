"""Rotating shallow water on a doubly periodic C grid, in the enstrophy-conserving form of Sadourny (1975).

A state is (row, column, 3, member), for h, u and v. A cell has u on its west face and v on its south. Inside,
each field of each member is a plane with a rim of one cell, so that a single loop covers it.
"""

from libc.string cimport memcpy

from mpienkpf.kernels.buffers cimport doubles, scratch


cdef struct Physics:
    double spacing
    double gravity
    double coriolis
    double viscosity
    double drag


cdef struct Plane:
    # With the rim. The inner cells lie among those from `first` up to `last`.
    long width
    long size
    long first
    long last


cdef void close_rim(double *x, long planes, Plane plane) noexcept nogil:
    cdef long at, w = plane.width
    for _ in range(planes):
        at = w
        while at < plane.size - w:
            x[at], x[at + w - 1] = x[at + w - 2], x[at + 1]
            at += w
        memcpy(x, x + plane.size - 2 * w, 8 * w)
        memcpy(x + plane.size - w, x + w, 8 * w)
        x += plane.size


cdef void diagnose(const double *h, double *out, Plane plane, Physics physics) noexcept nogil:
    """The two fluxes, the Bernoulli function, and the potential vorticity at the south-west corners."""
    cdef long i, w = plane.width, n = plane.size
    cdef const double *u = h + n
    cdef const double *v = u + n
    cdef double per_length = 1 / physics.spacing
    for i in range(plane.first, plane.last):
        out[i] = 0.5 * (h[i] + h[i - 1]) * u[i]
    for i in range(plane.first, plane.last):
        out[n + i] = 0.5 * (h[i] + h[i - w]) * v[i]
    for i in range(plane.first, plane.last):
        out[2 * n + i] = physics.gravity * h[i] + 0.25 * (
            u[i] * u[i] + u[i + 1] * u[i + 1] + v[i] * v[i] + v[i + w] * v[i + w]
        )
    for i in range(plane.first, plane.last):
        out[3 * n + i] = (physics.coriolis + (v[i] - v[i - 1] - u[i] + u[i - w]) * per_length) / (
            0.25 * (h[i] + h[i - 1] + h[i - w] + h[i - w - 1])
        )
    close_rim(out, 4, plane)


cdef void stage(
    const double *start, const double *x, double *out, double *work, const double *jets, double dt,
    Plane plane, Physics physics,
) noexcept nogil:
    """out = start + dt F(x)"""
    cdef long i, w = plane.width, n = plane.size
    cdef const double *u = x + n
    cdef const double *v = u + n
    cdef const double *east = work
    cdef const double *north = work + n
    cdef const double *head = work + 2 * n
    cdef const double *q = work + 3 * n
    cdef double per_length = 1 / physics.spacing, mixing = physics.viscosity * per_length * per_length
    diagnose(x, work, plane, physics)
    for i in range(plane.first, plane.last):
        out[i] = start[i] - dt * per_length * (east[i + 1] - east[i] + north[i + w] - north[i])
    for i in range(plane.first, plane.last):
        out[n + i] = start[n + i] + dt * (
            0.125 * (q[i] + q[i + w]) * (north[i] + north[i - 1] + north[i + w] + north[i + w - 1])
            - (head[i] - head[i - 1]) * per_length
            + mixing * (u[i - 1] + u[i + 1] + u[i - w] + u[i + w] - 4 * u[i]) + physics.drag * (jets[i] - u[i])
        )
    for i in range(plane.first, plane.last):
        out[2 * n + i] = start[2 * n + i] + dt * (
            -0.125 * (q[i] + q[i + 1]) * (east[i] + east[i + 1] + east[i - w] + east[i - w + 1])
            - (head[i] - head[i - w]) * per_length
            + mixing * (v[i - 1] + v[i + 1] + v[i - w] + v[i + w] - 4 * v[i]) - physics.drag * v[i]
        )
    close_rim(out, 3, plane)


def advance(state, jets, long steps, double dt, Physics physics):
    """In place, by a Runge-Kutta scheme of three stages. The drag pulls each row's u towards `jets`."""
    cdef long rows = state.shape[0], columns = state.shape[1], members = state.shape[3], member, at, field
    cdef long w = columns + 2, n = w * (rows + 2)
    cdef Plane plane = Plane(w, n, w + 1, n - w - 1)
    keep = []
    cdef double *values = doubles(state)
    cdef const double *by_row = doubles(jets)
    cdef double *x = <double *> scratch(keep, 14 * n)
    cdef double *one = x + 3 * n
    cdef double *two = x + 6 * n
    cdef double *work = x + 9 * n
    cdef double *target = x + 13 * n
    cdef long *inner = <long *> scratch(keep, rows * columns)
    for at in range(rows * columns):
        inner[at] = (at // columns + 1) * w + at % columns + 1
        target[inner[at]] = by_row[at // columns]
    for member in range(members):
        for at in range(rows * columns):
            for field in range(3):
                x[field * n + inner[at]] = values[(3 * at + field) * members + member]
        close_rim(x, 3, plane)
        for _ in range(steps):
            stage(x, x, one, work, target, dt / 3, plane, physics)
            stage(x, one, two, work, target, dt / 2, plane, physics)
            stage(x, two, one, work, target, dt, plane, physics)
            x, one = one, x
        for at in range(rows * columns):
            for field in range(3):
                values[(3 * at + field) * members + member] = x[field * n + inner[at]]
