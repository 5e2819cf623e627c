# Distances and the Gaspari-Cohn taper, for four observations at a time.

from mpienkpf.kernels.places cimport Places
from mpienkpf.kernels.vectors cimport add_product, if_less, load, splat, vec, vmax, vmin, vrint, vsqrt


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


cdef inline Reach reach_of(object reach) except *:
    cdef Reach made
    made.period[0], made.period[1], made.period[2] = reach.space.periods
    made.window_squared, made.vertical_window = reach.window**2, reach.vertical_window
    made.scale, made.vertical_scale = 2 / reach.taper, 2 / reach.vertical_taper
    made.edge_scale, made.vertical_edge_scale = 2 / reach.radius, 2 / reach.vertical_radius
    made.variable_factor, made.tapers_covariance = reach.variable_taper, reach.tapers_covariance
    return made


cdef inline vec _offset(const double *along, double here, double period) noexcept nogil:
    cdef vec offset = load(along) - splat(here)
    if period != 0:
        offset = offset - splat(period) * vrint(offset * splat(1 / period))
    return offset


cdef inline vec squared_distance(
    const Reach *reach, const Places *places, long at, const double *point
) noexcept nogil:
    cdef vec x = _offset(places.x + at, point[0], reach.period[0])
    cdef vec y = _offset(places.y + at, point[1], reach.period[1])
    cdef vec z = load(places.z + at) - splat(point[2])
    return add_product(add_product(x * x, y, y), z, z)


cdef inline vec gaspari_cohn(vec z) noexcept nogil:
    """For z >= 0: 1 at 0, and 0 from 2 on. The outer piece is factorised so that it is never negative."""
    cdef vec inner = add_product(splat(0.5), z, splat(-0.25))
    inner = add_product(splat(-5.0 / 3), z, add_product(splat(0.625), z, inner))
    cdef vec far = vmin(vmax(z, splat(1)), splat(2))
    cdef vec rest = (splat(2) - far) * (splat(2) - far)
    cdef vec outer = rest * rest * add_product(splat(-0.5), far, far + splat(2)) / (splat(12) * far)
    return if_less(z, splat(1), add_product(splat(1), z * z, inner), outer)


cdef inline vec taper_at(vec squared, double scale) noexcept nogil:
    return gaspari_cohn(vsqrt(squared) * splat(scale))


cdef inline vec variable_taper(const Reach *reach, vec variables, double variable) noexcept nogil:
    cdef vec apart = variables - splat(variable)
    return if_less(apart * apart, splat(0.5), splat(1), splat(reach.variable_factor))


cdef inline vec column_taper(
    const Reach *reach, const Places *places, long at, double height, double variable
) noexcept nogil:
    """The factors that do not depend on the horizontal distance."""
    cdef vec rise, taper = variable_taper(reach, load(places.variable + at), variable)
    if reach.vertical_scale != 0:
        rise = load(places.height + at) - splat(height)
        taper = taper * taper_at(rise * rise, reach.vertical_scale)
    return taper
