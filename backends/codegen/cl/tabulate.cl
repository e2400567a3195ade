// Fills one table of a time-dependent formula. FORMULA is generated; `inputs` holds its spatial, then temporal, parts.

#define SPATIAL(n) load_lanes(inputs + (n) * size + first)
#define TEMPORAL(n) splat(inputs[temporal + (n) * moments + moment])

INLINE vec power(vec base, int exponent) {
    vec result = base;
    for (int n = 1; n < exponent; n++) result *= base;
    return result;
}

__kernel void tabulate(__global real *moving, __global const real *inputs, int offset, int size, int moments, int temporal) {
    const int first = get_global_id(0) % (size / LANES) * LANES, moment = get_global_id(0) / (size / LANES);
    if (moment < moments) OF_LANES(vstore)(FORMULA, 0, moving + offset * moments + moment * size + first);
}
