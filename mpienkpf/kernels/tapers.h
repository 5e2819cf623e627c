/* The tapers between a patch of sites and its observations, in both precisions: taper_loops.h is compiled
 * once for each. Whether an observation reaches a site is always decided in double precision. */
#ifndef MPIENKPF_TAPERS_H
#define MPIENKPF_TAPERS_H
#include "singles.h"

enum { ABREAST = sizeof(vec) / sizeof(double) };

/* One block's part of a list of observations. */
typedef struct {
    long start, stop;
    long size; /* of the whole block */
} Run;

/* Heights and numbers of variables, side by side. */
typedef struct {
    const double *height, *variable;
} Columns;

/* Tapers are (vector of sites, room). `top` and `best` get each site's strongest, and the first run with it. */
typedef struct {
    double vertical_scale, variable_factor;
    int resamples; /* whether an observation acts even where its horizontal taper is zero */
    int alike;     /* whether all sites have one height and variable */
    long site_count, room, run_count;
    Columns sites, near;
    Run *runs;
    void *factors, *tapers;
    double *top, *best;
} Weighing;

/* A float taper that should be positive is at least about 2^-42, so that the product of three is normal. */
INLINE singles short_of_the_end(singles z) {
    return if_less_single(z, splat_single(3), vmin_single(z, splat_single(2 - 0x1p-10f)), z);
}
INLINE singles lifted(vec a, vec b) {
    const vec zero = splat(0), least = splat(0x1p-40);
    return narrowed(if_less(zero, a, vmax(a, least), zero), if_less(zero, b, vmax(b, least), zero));
}

/* Each of these pairs gives one vector, from one or two of doubles. */
INLINE vec packed(const vec *tapers, long apart) { return *tapers; }
INLINE singles packed_single(const vec *tapers, long apart) { return lifted(tapers[0], tapers[apart]); }

INLINE vec across(const vec *squares, long apart, vec limit, double scale) {
    return if_less(*squares, limit, vsqrt(*squares) * scale, splat(2));
}
INLINE singles across_single(const vec *squares, long apart, vec limit, double scale) {
    vec a = if_less(squares[0], limit, squares[0] * scale * scale, splat(16));
    vec b = if_less(squares[apart], limit, squares[apart] * scale * scale, splat(16));
    return short_of_the_end(vsqrt_single(narrowed(a, b)));
}

INLINE vec upward(const double *heights, double height, double scale) {
    vec rise = load(heights) - height;
    return vmax(rise, -rise) * scale;
}
INLINE singles upward_single(const double *heights, double height, double scale) {
    singles rest = narrowed(2 - upward(heights, height, scale), 2 - upward(heights + ABREAST, height, scale));
    singles zero = splat_single(0);
    return 2 - if_less_single(zero, rest, vmax_single(rest, splat_single(0x1p-10f)), zero);
}

INLINE vec between(const double *variables, double variable, double factor) {
    vec apart = load(variables) - variable;
    return if_less(apart * apart, splat(0.5), splat(1), splat(factor));
}
INLINE singles between_single(const double *variables, double variable, double factor) {
    return lifted(between(variables, variable, factor), between(variables + ABREAST, variable, factor));
}

INLINE vec usable(vec taper) { return taper; }
INLINE singles usable_single(singles taper) {
    return (singles)((words)vmax_single(taper, splat_single(NEGLIGIBLE)) & (taper > 0));
}

#define real double
#define pack vec
#define OWN(name) name
#include "taper_loops.h"
#define real float
#define pack singles
#define OWN(name) name##_single
#include "taper_loops.h"
#endif
