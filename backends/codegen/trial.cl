// Uses the arithmetic and the random numbers that every generated program has.

__kernel void trial(__global real *out) {
    cvec sum = phasor((vec)REAL(0.25));
    add_normals(&sum, 1, 0, (uint2)(1, 2), get_global_id(0), 0, 0, 0);
    out[0] = ((real *)&sum.im)[0];
}
