/* The tapers of taper.h, for a `wide` at a time. */
#ifndef MPIENKPF_WIDE_TAPER_H
#define MPIENKPF_WIDE_TAPER_H
#include "lanes.h"
#include "taper.h"

#define splat_wide spread
#define add_product_wide plus_product
#define if_less_wide where_less
#define vmax_wide wide_max
#define vmin_wide wide_min

#define pack wide
#define OWN(name) name##_wide
#include "taper_formulas.h"
#undef pack
#undef OWN
#endif
