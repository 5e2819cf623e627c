/* The block filter's inner loops, in both precisions: panel_loops.h is compiled once for each. */
#include <string.h>

#include "tapers.h"

/* The vectors of a panel, and the most observations that a loop over it takes at once. */
enum { PANEL = 4, ROWS = LANES == 8 ? 4 : 3 };

/* Calls STEP(count, ...) for batches of n rows, with a constant count. A batch starts at the row `at`.
 * A lone row waits for its own sums, so none is left over. */
#define BATCH(COUNT, N, STEP, ...) \
    for (; COUNT <= ROWS && N - at >= COUNT && (COUNT < 3 || N - at != COUNT + 1); at += COUNT) \
    STEP(COUNT, __VA_ARGS__)
#define IN_BATCHES(...)        \
    do {                       \
        long at = 0;           \
        BATCH(4, __VA_ARGS__); \
        BATCH(3, __VA_ARGS__); \
        BATCH(2, __VA_ARGS__); \
        BATCH(1, __VA_ARGS__); \
    } while (0)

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
    void *cells[PANEL * 2 * LANES];
    void *idle; /* stands for a cell that is left alone */
    int single; /* whether the cells hold floats */
    long k;     /* 2 or more */
    long vectors; /* those in use: all, or the first half */
    void *start, *members, *units; /* two panels, and one row of one */
    void *work;                    /* a row for each observation of a run */
} Panel;

/* Moves four members, from `at` on, from a vector's cells to four rows of a panel, or adds four changes. */
INLINE vec quad(const void *cell, long at, int single) {
    return single ? widen((const float *)cell + at) : load((const double *)cell + at);
}
INLINE wide quads(void *const *cells, long at, int single) {
    return from_fours(quad(cells[0], at, single), quad(cells[LANES - 4], at, single));
}
INLINE void fetch_wide(void *const *cells, long at, int single, wide *to) {
    transpose_fours(quads(cells, at, single), quads(cells + 1, at, single), quads(cells + 2, at, single),
                    quads(cells + 3, at, single), to, PANEL);
}
INLINE void deposit_wide(void *const *cells, long at, int single, const wide *from) {
    wide change[4];
    transpose_fours(from[0], from[1], from[2], from[3], change, 1);
    UNROLLED(i, LANES) {
        vec sum = quad(cells[i], at, single) + four_of(change[i % 4], i / 4);
        single ? narrow((float *)cells[i] + at, sum) : store((double *)cells[i] + at, sum);
    }
}
INLINE void fetch_single(void *const *cells, long at, int single, singles *to) {
    transpose_quads(from_quads(cells, at), from_quads(cells + 1, at), from_quads(cells + 2, at),
                    from_quads(cells + 3, at), to, PANEL);
}
INLINE void deposit_single(void *const *cells, long at, int single, const singles *from) {
    singles change[4];
    transpose_quads(from[0], from[1], from[2], from[3], change, 1);
    for (int i = 0; i < 4; i++) to_quads(cells + i, at, from_quads(cells + i, at) + change[i]);
}

/* A cell is updated in a unit of its own, since floats have little range. */
INLINE wide unit_of_wide(const wide *members, long k) { return spread(1); }
INLINE singles unit_of_single(const singles *members, long k) { return magnitude(members, k, PANEL); }

#define real double
#define pack wide
#define OWN(name) name##_wide
#include "panel_loops.h"
#define real float
#define pack singles
#define OWN(name) name##_single
#include "panel_loops.h"

typedef struct {
    long abreast;
    void (*fade)(const wide *, long, long, double, double, void *);
    void (*adopt)(const wide *, long, long, void *);
    void (*weigh)(const Weighing *, const void *);
    void (*count_acting)(const Weighing *, const Run *, double *);
    void (*read)(Panel *);
    void (*update)(const Action *, const Panel *);
    void (*compose)(const Action *, const Panel *, void *, void *, double *);
} Precision;

static const Precision DOUBLE = {
    LANES, fade_wide, adopt_wide, weigh_wide, count_acting_wide,
    read_panel_wide, update_panel_wide, compose_wide,
};
static const Precision SINGLE = {
    2 * LANES, fade_single, adopt_single, weigh_single, count_acting_single,
    read_panel_single, update_panel_single, compose_single,
};

/* Negligible numbers become zero. */
INLINE void narrow_row(const double *from, long padded, float *to) {
    typedef float four_floats __attribute__((vector_size(16), aligned(4), may_alias));
    typedef int32_t four_words __attribute__((vector_size(16)));
    for (long i = 0; i < padded; i += 4) {
        four_floats own;
        narrow((float *)&own, load(from + i));
        four_floats size = (four_floats)((four_words)own & 0x7fffffff);
        *(four_floats *)(to + i) = (four_floats)((four_words)own & (size >= (float)NEGLIGIBLE));
    }
}
