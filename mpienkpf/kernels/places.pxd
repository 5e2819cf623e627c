# Where observations are: one by one, and side by side for the vector lanes.

from mpienkpf.kernels.buffers cimport doubles, scratch
from mpienkpf.kernels.vectors cimport padded


cdef struct Place:
    # A row of observations.network.Network.places. A variable's number is stored as a double.
    double point[3]
    double height
    double variable


cdef struct Places:
    # Of some observations, each array padded.
    long count
    double *x
    double *y
    double *z
    double *height
    double *variable


cdef inline const Place *places_of(object array) except? NULL:
    if array.ndim != 2 or array.shape[1] != sizeof(Place) // 8:
        raise TypeError("a kernel got an array whose rows are not places")
    return <const Place *> doubles(array)


cdef inline Places places_in(double *data, long room) noexcept nogil:
    """An empty list, in the memory of so many places."""
    return Places(0, data, data + room, data + 2 * room, data + 3 * room, data + 4 * room)


cdef inline Places new_places(list keep, long room) except *:
    room = padded(room) + 4
    return places_in(<double *> scratch(keep, room * sizeof(Place) // 8), room)


cdef inline void append_place(Places *places, const Place *place) noexcept nogil:
    cdef long at = places.count
    places.x[at], places.y[at], places.z[at] = place.point[0], place.point[1], place.point[2]
    places.height[at], places.variable[at] = place.height, place.variable
    places.count += 1


cdef inline void close_places(Places *places) noexcept nogil:
    """Pad with the last place, so that no extreme over the padded arrays is a stale one."""
    cdef long at, last = places.count - 1
    for at in range(places.count, padded(places.count)):
        places.x[at], places.y[at], places.z[at] = places.x[last], places.y[last], places.z[last]
        places.height[at], places.variable[at] = places.height[last], places.variable[last]
