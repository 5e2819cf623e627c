/* The block filter's inner loops, in both precisions: panel_loops.h is compiled once for each. */
#include <string.h>

#include "tapers.h"

enum { PANEL = 4 };

/* Runs, none empty, of a list of observations: where the row of each starts in both arrays, and its tapers
 * on a panel. The numbers are of the panel's precision. */
typedef struct {
    const void *anomalies, *gain;
    const int64_t *rows;
    const void *tapers[PANEL];
    const Run *runs;
    long count;
} Action;

/* The cells of a panel, vector after vector, and room to update them in. */
typedef struct {
    void *cells[PANEL * 2 * ABREAST];
    void *idle; /* stands for a cell that is left alone */
    int single; /* whether the cells hold floats */
    long k;     /* 2 or more */
    void *start, *members, *units; /* two panels, and one row of one */
    void *work;                    /* a row for each observation of a run */
} Panel;

/* Moves four members, from `at` on, between a vector's cells and four rows of a panel. */
INLINE vec quad(const void *cell, long at, int single) {
    return single ? widen((const float *)cell + at) : load((const double *)cell + at);
}
INLINE void fetch(void *const *cells, long at, int single, vec *to) {
    transpose(quad(cells[0], at, single), quad(cells[1], at, single), quad(cells[2], at, single),
              quad(cells[3], at, single), to, PANEL);
}
INLINE void deposit(void *const *cells, long at, int single, const vec *from) {
    vec change[4];
    transpose(from[0], from[PANEL], from[2 * PANEL], from[3 * PANEL], change, 1);
    for (int i = 0; i < 4; i++) {
        vec sum = quad(cells[i], at, single) + change[i];
        single ? narrow((float *)cells[i] + at, sum) : store((double *)cells[i] + at, sum);
    }
}
INLINE singles quads(void *const *cells, long at) {
    return from_halves((const float *)cells[0] + at, (const float *)cells[4] + at);
}
INLINE void fetch_single(void *const *cells, long at, int single, singles *to) {
    transpose_halves(quads(cells, at), quads(cells + 1, at), quads(cells + 2, at), quads(cells + 3, at), to,
                     PANEL);
}
INLINE void deposit_single(void *const *cells, long at, int single, const singles *from) {
    singles change[4];
    transpose_halves(from[0], from[PANEL], from[2 * PANEL], from[3 * PANEL], change, 1);
    for (int i = 0; i < 4; i++)
        to_halves((float *)cells[i] + at, (float *)cells[4 + i] + at, quads(cells + i, at) + change[i]);
}

/* A cell is updated in a unit of its own, since floats have little range. */
INLINE vec unit_of(const vec *members, long k) { return splat(1); }
INLINE singles unit_of_single(const singles *members, long k) { return magnitude(members, k, PANEL); }

#define real double
#define pack vec
#define OWN(name) name
#include "panel_loops.h"
#define real float
#define pack singles
#define OWN(name) name##_single
#include "panel_loops.h"

typedef struct {
    long abreast;
    void (*fade)(const vec *, long, long, double, double, void *);
    void (*adopt)(const vec *, long, long, void *);
    void (*weigh)(const Weighing *, const void *);
    void (*count_acting)(const Weighing *, const Run *, double *);
    void (*read)(Panel *);
    void (*update)(const Action *, const Panel *);
    void (*compose)(const Action *, const Panel *, void *, void *, double *);
} Precision;

static const Precision DOUBLE = {
    ABREAST, fade, adopt, weigh, count_acting, read_panel, update_panel, compose,
};
static const Precision SINGLE = {
    2 * ABREAST, fade_single, adopt_single, weigh_single, count_acting_single,
    read_panel_single, update_panel_single, compose_single,
};

INLINE void narrow_row(const double *from, long padded, float *to) {
    for (long i = 0; i < padded; i += 8) {
        long next = i + 4 < padded ? i + 4 : i;
        to_halves(to + i, to + next, narrowed_or_zero(load(from + i), load(from + next)));
    }
}
