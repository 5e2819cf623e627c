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

/* Tapers are (vector of sites, room). `top` gets each site's strongest, `best` the first run with it. */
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

/* A float taper that should be positive is at least about 2^-42, so that the product of three is normal.
 * For that, a point within reach is taken to lie at least so far from the end, which is at 2. */
#define MARGIN 0x1p-10f

INLINE singles lifted(vec a, vec b) {
    const vec zero = splat(0), least = splat(0x1p-40);
    return narrowed(if_less(zero, a, vmax(a, least), zero), if_less(zero, b, vmax(b, least), zero));
}

/* Each of these pairs gives one vector, from one or two of doubles. */
INLINE vec in_precision(const vec *tapers, long apart) { return *tapers; }
INLINE singles in_precision_single(const vec *tapers, long apart) { return lifted(tapers[0], tapers[apart]); }

INLINE vec scaled_distance(const vec *squares, long apart, vec limit, double scale) {
    return if_less(*squares, limit, vsqrt(*squares) * scale, splat(2));
}
INLINE singles scaled_distance_single(const vec *squares, long apart, vec limit, double scale) {
    const vec beyond = splat(INFINITY);
    vec a = if_less(squares[0], limit, squares[0] * scale * scale, beyond);
    vec b = if_less(squares[apart], limit, squares[apart] * scale * scale, beyond);
    singles z = vsqrt_single(narrowed(a, b));
    return if_less_single(z, splat_single(INFINITY), vmin_single(z, splat_single(2 - MARGIN)), z);
}

INLINE vec scaled_rise(const double *heights, double height, double scale) {
    vec rise = load(heights) - height;
    return vmax(rise, -rise) * scale;
}
INLINE singles scaled_rise_single(const double *heights, double height, double scale) {
    singles rest = narrowed(2 - scaled_rise(heights, height, scale),
                            2 - scaled_rise(heights + ABREAST, height, scale));
    singles zero = splat_single(0);
    return 2 - if_less_single(zero, rest, vmax_single(rest, splat_single(MARGIN)), zero);
}

INLINE vec variable_taper(const double *variables, double variable, double factor) {
    vec apart = load(variables) - variable;
    return if_less(apart * apart, splat(0.5), splat(1), splat(factor));
}
INLINE singles variable_taper_single(const double *variables, double variable, double factor) {
    return lifted(variable_taper(variables, variable, factor),
                  variable_taper(variables + ABREAST, variable, factor));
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
