# What a filter updates: tiles of sites, whose columns form layers that share a resampling index and groups
# that share a taper.

from libc.stdint cimport int64_t

from mpienkpf.kernels.buffers cimport doubles, integers


cdef struct Layers:
    # Made from state.layers.Layers.
    long count
    const double *height
    const int64_t *variable  # -1 if the layer has several
    const int64_t *first_group
    const int64_t *group_variable
    const int64_t *first_column
    const int64_t *columns


cdef inline Layers layers_of(object layers) except *:
    return Layers(
        len(layers.height), doubles(layers.height), integers(layers.variable), integers(layers.first_group),
        integers(layers.group_variable), integers(layers.first_column), integers(layers.columns),
    )


cdef struct Targets:
    # Made from filters.targets.Targets. Tile t has the `sites` from first_site[t] up to first_site[t + 1],
    # and may be reached by the observations or blocks in `near` from first_near[t] on.
    long tiles
    long largest_tile
    const double *points  # (site, 3)
    const int64_t *first_site
    const int64_t *sites
    const int64_t *first_near
    const int64_t *near
    Layers layers
    const double *variables  # (site,), added to the layers' numbers of variables; or NULL
    const double *heights  # (site, layer), in place of the layers' heights; or NULL


cdef inline long longest_run(const int64_t *first, long runs) noexcept nogil:
    """Run i goes from first[i] up to first[i + 1]."""
    cdef long i, longest = 0
    for i in range(runs):
        longest = max(longest, first[i + 1] - first[i])
    return longest


cdef inline Targets targets_of(object targets, object near) except *:
    tiling = targets.tiling
    cdef long tiles = len(tiling.first) - 1
    return Targets(
        tiles, longest_run(integers(tiling.first), tiles), doubles(tiling.points),
        integers(tiling.first), integers(tiling.sites), integers(near.first), integers(near.items),
        layers_of(targets.layers), doubles(targets.variables), NULL,
    )


cdef inline double height_of(const Targets *targets, long site, long layer) noexcept nogil:
    if targets.heights == NULL:
        return targets.layers.height[layer]
    return targets.heights[site * targets.layers.count + layer]


cdef struct Span:
    double low
    double high


cdef inline Span span_of(const Targets *targets, long tile, long layer) noexcept nogil:
    """Of a tile's heights in one layer. A site whose height is NaN is never reached."""
    cdef Span span = Span(targets.layers.height[layer], targets.layers.height[layer])
    cdef double height
    cdef long at
    if targets.heights != NULL:
        span = Span(1e300, -1e300)
        for at in range(targets.first_site[tile], targets.first_site[tile + 1]):
            height = height_of(targets, targets.sites[at], layer)
            span.low = height if height < span.low else span.low
            span.high = height if height > span.high else span.high
    return span
