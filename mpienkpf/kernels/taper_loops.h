/* tapers.h says what `real`, its vector `pack` and OWN are. Lanes never mix. */
#define WIDTH ((long)(sizeof(pack) / sizeof(real)))
#define ALL(number) OWN(splat)(number)

/* The tapers of one vector of sites, from squared distances whose rows lie `room` apart, or in place. */
static inline void OWN(fade)(const wide *squares, long room, long count, double limit, double scale,
                             void *to) {
    pack *tapers = to;
    for (long j = 0; j < count + 4; j++) { /* the roots run ahead, so that the polynomials never wait */
        if (j >= 4) tapers[j - 4] = OWN(gaspari_cohn)(tapers[j - 4]);
        if (j < count) tapers[j] = OWN(scaled_distance)(squares + j, room, spread(limit), scale);
    }
}

/* The same, from tapers in double precision. */
static inline void OWN(adopt)(const wide *tapers, long room, long count, void *to) {
    for (long j = 0; j < count; j++) ((pack *)to)[j] = OWN(in_precision)(tapers + j, room);
}

static inline void OWN(weigh)(const Weighing *given, const void *horizontal_tapers) {
    const Weighing w = *given;
    const int shares = w.alike && !w.resamples;
    real *restrict common = w.factors;
    for (const Run *run = w.runs; shares && run < w.runs + w.run_count; run++)
        for (long j = run->start, stop = run->stop; j < stop; j += WIDTH)
            *(pack *)(common + j) = OWN(column_factor)(w.near, j, *w.sites.height, *w.sites.variable,
                                                       w.vertical_scale, w.variable_factor);
    for (long site = 0; site < w.site_count; site += WIDTH) {
        const pack *horizontal = (const pack *)horizontal_tapers + site / WIDTH * w.room;
        pack *tapers = (pack *)w.tapers + site / WIDTH * w.room, top = ALL(0), best = ALL(0);
        for (long at = 0; at < w.run_count; at++) {
            const long start = w.runs[at].start, stop = w.runs[at].stop;
            pack most = ALL(0);
            for (long j = start; shares && j < stop; j++)
                most = OWN(vmax)(most, tapers[j] = OWN(usable)(horizontal[j] * common[j]));
            for (long j = start; !shares && j < stop; j++) {
                pack factor = OWN(column_factor)(w.sites, site, w.near.height[j], w.near.variable[j],
                                                 w.vertical_scale, w.variable_factor);
                most = OWN(vmax)(most, tapers[j] = OWN(usable)(horizontal[j] * factor));
                if (w.resamples) most = OWN(if_less)(ALL(0), factor, OWN(vmax)(most, ALL(1)), most);
            }
            best = OWN(if_less)(top, most, ALL(at), best), top = OWN(vmax)(top, most);
        }
        for (int i = 0; i < WIDTH; i++) w.top[site + i] = top[i], w.best[site + i] = best[i];
    }
}

/* Adds to each site's count how many of a run's tapers are not zero. */
static inline void OWN(count_acting)(const Weighing *w, const Run *run, double *counts) {
    for (long site = 0; site < w->site_count; site += WIDTH) {
        const pack *tapers = (const pack *)w->tapers + site / WIDTH * w->room;
        pack total = ALL(0);
        for (long j = run->start; j < run->stop; j++)
            total += OWN(if_less)(ALL(0), tapers[j], ALL(1), ALL(0));
        for (int i = 0; i < WIDTH; i++) counts[site + i] += total[i];
    }
}

#undef WIDTH
#undef ALL
#undef real
#undef pack
#undef OWN
