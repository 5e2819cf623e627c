/* The tapers, for four doubles at a time. */
#ifndef MPIENKPF_TAPER_H
#define MPIENKPF_TAPER_H
#include "simd.h"

/* Heights and numbers of variables, side by side. */
typedef struct {
    const double *height, *variable;
} Columns;

#define pack vec
#define OWN(name) name
#include "taper_formulas.h"
#undef pack
#undef OWN
#endif
