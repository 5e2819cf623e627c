/* A panel is PANEL vectors of cells, with a cell in each lane and the members one after another. Every sum is
 * taken in index order, and lanes never mix. panels.h says what `real`, its vector `pack` and OWN are. */
#define WIDTH ((long)(sizeof(pack) / sizeof(real)))

/* These take so many rows, and so many of the panel's first vectors. */
INLINE void OWN(covary)(const int count, const int vectors, long first, const Action *action,
                        const pack *panel, long k, pack *out) {
    pack sum[ROWS][PANEL];
    const real *row[ROWS];
    UNROLLED(r, count) {
        row[r] = (const real *)action->anomalies + action->rows[first + r];
        UNROLLED(v, vectors) sum[r][v] = OWN(splat)(0);
    }
    for (long m = 0; m < k; m++, panel += PANEL)
        UNROLLED(v, vectors) {
            pack x = panel[v];
            UNROLLED(r, count) sum[r][v] = OWN(add_product)(sum[r][v], OWN(splat)(row[r][m]), x);
        }
    UNROLLED(r, count)
        UNROLLED(v, vectors) out[r * PANEL + v] = sum[r][v] * ((const pack *)action->tapers[v])[first + r];
}

INLINE void OWN(regress)(const int count, const int vectors, const real *gain, const int64_t *rows,
                         const pack *covariances, pack *panel, long k) {
    pack c[ROWS][PANEL];
    const real *row[ROWS];
    UNROLLED(r, count) {
        row[r] = gain + rows[r];
        UNROLLED(v, vectors) c[r][v] = covariances[r * PANEL + v];
    }
    for (long m = 0; m < k; m++, panel += PANEL) {
        pack factor[ROWS];
        UNROLLED(r, count) factor[r] = OWN(splat)(row[r][m]);
        UNROLLED(v, vectors) {
            pack x = panel[v];
            UNROLLED(r, count) x = OWN(add_product)(x, factor[r], c[r][v]);
            panel[v] = x;
        }
    }
}

/* x += (taper o x'Y') gain for each run. */
INLINE void OWN(act_on)(const int vectors, Action action, pack *panel, long k, pack *work) {
    for (const Run *run = action.runs; run < action.runs + action.count; run++) {
        const long start = run->start, n = run->stop - start;
        const int64_t *rows = action.rows + start;
        if (n < 1 || k < 2) __builtin_unreachable();
        IN_BATCHES(n, OWN(covary), vectors, start + at, &action, panel, k, work + at * PANEL);
        IN_BATCHES(n, OWN(regress), vectors, action.gain, rows + at, work + at * PANEL, panel, k);
    }
}

static __attribute__((noinline)) void OWN(act)(Action action, long vectors, pack *panel, long k, pack *work) {
    if (vectors == PANEL)
        OWN(act_on)(PANEL, action, panel, k, work);
    else
        OWN(act_on)(PANEL / 2, action, panel, k, work);
}

/* Takes the members less the first: the anomalies Y sum to zero, so any will do to centre a cell. A cell that
 * lacks a member becomes idle. */
static void OWN(read_panel)(Panel *panel) {
    const long k = panel->k, single = panel->single;
    for (int v = 0; v < panel->vectors; v++) {
        void **cells = panel->cells + v * WIDTH;
        pack *start = (pack *)panel->start + v, *members = (pack *)panel->members + v;
        long m = 0;
        for (; m + 4 <= k; m += 4) OWN(fetch)(cells, m, single, start + m * PANEL);
        for (; m < k; m++)
#pragma GCC unroll 1
            for (int i = 0; i < WIDTH; i++)
                ((real *)(start + m * PANEL))[i] = single ? ((float *)cells[i])[m] : ((double *)cells[i])[m];
        pack unit = ((pack *)panel->units)[v] = OWN(unit_of)(start, k), inverse = 1 / unit;
        pack first = start[0] * inverse, gaps = OWN(splat)(0);
        for (m = 0; m < k; m++) {
            pack difference = members[m * PANEL] = start[m * PANEL] = start[m * PANEL] * inverse - first;
            gaps = (pack)((words)gaps | (words)(difference - difference));
        }
        for (int i = 0; i < WIDTH; i++) cells[i] = gaps[i] == 0 ? cells[i] : panel->idle;
    }
}

/* Adds to the cells what the action does to a panel that has been read. */
static void OWN(update_panel)(const Action *action, const Panel *panel) {
    const long k = panel->k, single = panel->single;
    OWN(act)(*action, panel->vectors, panel->members, k, panel->work);
    for (int v = 0; v < panel->vectors; v++) {
        void *const *cells = panel->cells + v * WIDTH;
        const pack *start = (pack *)panel->start + v, *end = (pack *)panel->members + v;
        pack unit = ((pack *)panel->units)[v], change[4];
        long m = 0;
        for (; m + 4 <= k; m += 4) {
            UNROLLED(i, 4) change[i] = (end[(m + i) * PANEL] - start[(m + i) * PANEL]) * unit;
            OWN(deposit)(cells, m, single, change);
        }
        for (; m < k; m++) {
            pack by = (end[m * PANEL] - start[m * PANEL]) * unit;
#pragma GCC unroll 1
            for (int i = 0; i < WIDTH; i++)
                single ? (((float *)cells[i])[m] += by[i]) : (((double *)cells[i])[m] += by[i]);
        }
    }
}

/* Some members of a panel, plus the panel times the matrix whose rows are the cells of `step`. */
INLINE void OWN(multiply)(const int count, long first, const pack *panel, const pack *step, long k,
                          pack *out) {
    pack sum[3][PANEL];
    for (int r = 0; r < count; r++)
        for (int v = 0; v < PANEL; v++) sum[r][v] = panel[(first + r) * PANEL + v];
    for (unsigned long m = 0; m < (unsigned long)k; m++) {
        const pack *row = step + (m / PANEL * k + first) * PANEL + m % PANEL;
        pack factor[3];
        for (int r = 0; r < count; r++) factor[r] = row[r * PANEL];
#pragma GCC unroll 4
        for (int v = 0; v < PANEL; v++) {
            pack x = panel[m * PANEL + v];
            for (int r = 0; r < count; r++) sum[r][v] = OWN(add_product)(sum[r][v], factor[r], x);
        }
    }
    for (int r = 0; r < count; r++)
        for (int v = 0; v < PANEL; v++) out[(first + r) * PANEL + v] = sum[r][v];
}

/* Takes the k unit vectors through the action, in as many panels as they fill. All have the same tapers.
 * A large block's own k by k matrix costs half as much as its two products, plus k^3 to apply it.
 * `steps` has room for one panel more than `units`. The changes go to `matrices`, (lane, k, padded k). */
static void OWN(compose)(const Action *whole, const Panel *room, void *units, void *steps, double *matrices) {
    const long k = room->k, size = k * PANEL, padded = (k + 3) & ~3;
    pack *panels = units, *step = steps, *work = room->work;
    memset(panels, 0, (k + PANEL - 1) / PANEL * size * sizeof(pack));
    for (long m = 0; m < k; m++) panels[(m / PANEL * k + m) * PANEL + m % PANEL] = OWN(splat)(1);
    Action action = *whole;
    for (action.count = 1; action.runs < whole->runs + whole->count; action.runs++) {
        const Run *run = action.runs;
        const int64_t *rows = action.rows + run->start;
        const pack *tapers = (const pack *)action.tapers[0] + run->start;
        long first, at, n = run->stop - run->start;
        if (run->size <= 3 * k) {
            for (first = 0; first < k; first += PANEL) OWN(act)(action, PANEL, panels + first * k, k, work);
            continue;
        }
        for (first = 0; first < k; first += PANEL) {
            for (long j = 0; j < n; j++)
                for (int v = 0; v < PANEL; v++)
                    work[j * PANEL + v] = tapers[j] * ((const real *)action.anomalies)[rows[j] + first + v];
            pack *own = memset(step + first * k, 0, size * sizeof(pack));
            IN_BATCHES(n, OWN(regress), PANEL, action.gain, rows + at, work + at * PANEL, own, k);
        }
        pack *out = step + first * k;
        for (first = 0; first < k; first += PANEL) {
            pack *panel = panels + first * k;
            for (at = 0; k - at >= 3 && k - at != 4; at += 3) OWN(multiply)(3, at, panel, step, k, out);
            for (; at < k; at += 2) OWN(multiply)(2, at, panel, step, k, out);
            memcpy(panel, out, size * sizeof(pack));
        }
    }
    for (long row = 0; row < k; row++) {
        const pack *from = panels + row / PANEL * size + row % PANEL;
        for (long m = 0; m < k; m++)
            for (int i = 0; i < WIDTH; i++)
                matrices[(i * k + row) * padded + m] = (double)from[m * PANEL][i] - (m == row);
    }
}

#undef WIDTH
#undef real
#undef pack
#undef OWN
