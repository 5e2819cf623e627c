/* Compiled once for each kind of vector. The includer says what `pack` and OWN are. Lanes never mix. */
#define ALL(number) OWN(splat)(number)

/* For z >= 0: 1 at 0, and 0 from 2 on. The outer piece is factorised so that it is never negative. */
INLINE pack OWN(gaspari_cohn)(pack z) {
    pack inner = OWN(add_product)(ALL(0.5), z, ALL(-0.25));
    inner = OWN(add_product)(ALL(-5.0 / 3), z, OWN(add_product)(ALL(0.625), z, inner));
    pack far = OWN(vmin)(OWN(vmax)(z, ALL(1)), ALL(2)), rest = (2 - far) * (2 - far);
    pack outer = rest * rest * OWN(add_product)(ALL(-0.5), far, far + 2) / (12 * far);
    return OWN(if_less)(z, ALL(1), OWN(add_product)(ALL(1), z * z, inner), outer);
}

#ifndef NARROWED /* Vectors of floats get these two from the doubles'. */
INLINE pack OWN(scaled_rise)(const double *heights, double height, double scale) {
    pack rise = *(const pack *)heights - height;
    return OWN(vmax)(rise, -rise) * scale;
}

INLINE pack OWN(variable_taper)(const double *variables, double variable, double factor) {
    pack apart = *(const pack *)variables - variable;
    return OWN(if_less)(apart * apart, ALL(0.5), ALL(1), ALL(factor));
}
#endif

/* The factors that do not depend on the horizontal distance, for the columns from `at` on. */
INLINE pack OWN(column_factor)(Columns columns, long at, double height, double variable,
                               double vertical_scale, double variable_factor) {
    pack factor = ALL(1);
    if (vertical_scale != 0)
        factor = OWN(gaspari_cohn)(OWN(scaled_rise)(columns.height + at, height, vertical_scale));
    if (variable_factor != 1) factor *= OWN(variable_taper)(columns.variable + at, variable, variable_factor);
    return factor;
}

#undef ALL
