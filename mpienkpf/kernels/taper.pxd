# Distances and the Gaspari-Cohn taper, for four observations at a time.

from libc.math cimport ceil

from mpienkpf.kernels.places cimport Places
from mpienkpf.kernels.vectors cimport add_product, lane, load, splat, vec, vrint, vsqrt

cdef extern from "taper.h" nogil:
    ctypedef struct Columns:
        const double *height
        const double *variable

    vec gaspari_cohn(vec z)
    vec variable_taper(const double *variables, double variable, double factor)
    vec column_factor(Columns, long at, double height, double variable, double vertical_scale, double factor)

cdef enum:
    MOST_IMAGES = 4


cdef struct Reach:
    # Made from geometry.reach.Reach. A scale is 2 over the distance at which a taper ends, or 0 for none.
    double period[3]
    double window_squared
    double scale
    double vertical_window
    double vertical_scale
    double edge_scale
    double vertical_edge_scale
    double variable_factor
    bint tapers_covariance
    # For `wrapped_taper`, along each axis: so many images on either side, so far apart.
    bint wraps
    long images[2]
    double spacing[2]
    double peak


cdef inline Reach reach_of(object reach) except *:
    cdef Reach made
    made.period[0], made.period[1], made.period[2] = reach.space.periods
    made.window_squared, made.vertical_window = reach.window**2, reach.vertical_window
    made.scale, made.vertical_scale = 2 / reach.taper, 2 / reach.vertical_taper
    made.edge_scale, made.vertical_edge_scale = 2 / reach.radius, 2 / reach.vertical_radius
    made.variable_factor, made.tapers_covariance = reach.variable_taper, reach.tapers_covariance
    made.wraps, made.peak = reach.wraps, 1
    for axis in range(2):
        made.images[axis], made.spacing[axis] = 0, 0
        if made.wraps and made.period[axis]:
            made.spacing[axis] = max(made.period[axis], 2 / made.scale / MOST_IMAGES)
            made.images[axis] = <long> ceil(2 / made.scale / made.spacing[axis] - 0.5)
    made.peak = lane(wrapped_taper(&made, splat(0), splat(0)), 0)
    return made


cdef inline vec _shortest(vec offset, double period) noexcept nogil:
    if period != 0:
        offset = offset - splat(period) * vrint(offset * splat(1 / period))
    return offset


cdef inline vec squared_distance(
    const Reach *reach, const Places *places, long at, const double *point
) noexcept nogil:
    cdef vec x = _shortest(load(places.x + at) - splat(point[0]), reach.period[0])
    cdef vec y = _shortest(load(places.y + at) - splat(point[1]), reach.period[1])
    cdef vec z = load(places.z + at) - splat(point[2])
    return add_product(add_product(x * x, y, y), z, z)


cdef inline vec taper_at(vec squared, double scale) noexcept nogil:
    return gaspari_cohn(vsqrt(squared) * splat(scale))


cdef inline vec wrapped_taper(const Reach *reach, vec x, vec y) noexcept nogil:
    """At these offsets: the sum over the periodic images, which is positive definite however wide it is.

    Along a ring that is far shorter than the taper, that sum is all but constant. It is then taken at no
    offset, and from fewer images.
    """
    cdef long i, j
    cdef vec along, across, total = splat(0)
    x = splat(0) if reach.spacing[0] > reach.period[0] else _shortest(x, reach.period[0])
    y = splat(0) if reach.spacing[1] > reach.period[1] else _shortest(y, reach.period[1])
    for i in range(-reach.images[0], reach.images[0] + 1):
        for j in range(-reach.images[1], reach.images[1] + 1):
            along, across = x + splat(i * reach.spacing[0]), y + splat(j * reach.spacing[1])
            total = total + taper_at(add_product(along * along, across, across), reach.scale)
    return total / splat(reach.peak)


cdef inline vec column_taper(
    const Reach *reach, const Places *places, long at, double height, double variable
) noexcept nogil:
    """The factors that do not depend on the horizontal distance."""
    return column_factor(
        Columns(places.height, places.variable), at, height, variable, reach.vertical_scale,
        reach.variable_factor,
    )
