// Uses the arithmetic, the random numbers and the library functions that generated programs have.

__kernel void trial(__global real *out) {
    cvec sum = phasor(splat(REAL(0.25)));
    add_normals(&sum, 1, 0, 12, splat_word(get_global_id(0)), 0, 0, in_lanes(0, 1));
    out[0] = ((real *)&sum.im)[0] * exp((real)get_global_id(0));
}
