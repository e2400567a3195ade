// Complex vectors and fast elementary functions. The generator defines DOUBLE and LANES first.

#ifdef __clang__
#pragma clang fp contract(fast)
#endif
#define INLINE static inline __attribute__((always_inline))

#define JOIN_(a, b) a##b
#define JOIN(a, b) JOIN_(a, b)
#if LANES == 1
#define OF_LANES(name) name
#define load_lanes(pointer) (*(pointer))
#else
#define OF_LANES(name) JOIN(name, LANES)
#define load_lanes(pointer) OF_LANES(vload)(0, pointer)
#endif

#if DOUBLE
#pragma OPENCL EXTENSION cl_khr_fp64 : enable
#define REAL(literal) literal
#define MANTISSA 52
#define REAL_NAME double
#define BITS_NAME long
#else
#define REAL(literal) literal##f
#define MANTISSA 23
#define REAL_NAME float
#define BITS_NAME int
#endif

typedef REAL_NAME real;
typedef OF_LANES(REAL_NAME) vec;
typedef OF_LANES(BITS_NAME) bits;
#define as_vec JOIN(as_, OF_LANES(REAL_NAME))
#define as_bits JOIN(as_, OF_LANES(BITS_NAME))

// Adding this rounds to an integer, which is then the low bits of the sum.
#define ROUNDER ((real)(3L << (MANTISSA - 1)))

typedef struct { vec re, im; } cvec;

INLINE cvec complex_of(vec re, vec im) { cvec z = {re, im}; return z; }
#define ZERO complex_of((vec)0, (vec)0)
INLINE cvec add(cvec a, cvec b) { return complex_of(a.re + b.re, a.im + b.im); }
INLINE cvec subtract(cvec a, cvec b) { return complex_of(a.re - b.re, a.im - b.im); }
INLINE cvec multiply(cvec a, cvec b) { return complex_of(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re); }
INLINE cvec scale(cvec a, vec factor) { return complex_of(a.re * factor, a.im * factor); }
INLINE cvec add_scaled(cvec a, cvec b, vec factor) { return add(a, scale(b, factor)); }
INLINE cvec add_product(cvec a, cvec b, cvec c) {
    return add_scaled(add_scaled(a, b, c.re), complex_of(-b.im, b.re), c.im);
}
INLINE cvec conjugate(cvec a) { return complex_of(a.re, -a.im); }
INLINE cvec times_minus_i(cvec a) { return complex_of(a.im, -a.re); }
INLINE vec inner(cvec a, cvec b) { return a.re * b.re + a.im * b.im; }
INLINE cvec phase_of(cvec a) { return scale(a, 1 / sqrt(inner(a, a) + REAL(1e-30))); }

// Holds the compiler to the order of the source. With 16 registers, its own order spills several times as much.
INLINE cvec in_order(cvec a) {
#if defined(__clang__) && defined(__AVX2__) && !defined(__AVX512F__) && LANES * (DOUBLE + 1) == 8
    __asm__ volatile("" : "+x"(a.re), "+x"(a.im));
#endif
    return a;
}

// (a, b) -> (c a - i s b, c b - i conj(s) a)
INLINE void rotate_pair(cvec *a, cvec *b, vec c, cvec s) {
    const cvec first = add_scaled(times_minus_i(multiply(s, *b)), *a, c);
    *b = add_scaled(times_minus_i(multiply(conjugate(s), *a)), *b, c);
    *a = first;
}

// A matrix across the lanes, stored by columns, each as its real and then its imaginary parts.
INLINE cvec mix_lanes(cvec a, __global const real *matrix) {
    cvec sum = ZERO;
#pragma unroll
    for (int lane = 0; lane < LANES; lane++) {
        const vec re = load_lanes(matrix + 2 * lane * LANES), im = load_lanes(matrix + (2 * lane + 1) * LANES);
        sum = add_scaled(sum, complex_of(re, im), (vec)(((real *)&a.re)[lane]));
        sum = add_scaled(sum, complex_of(-im, re), (vec)(((real *)&a.im)[lane]));
    }
    return sum;
}

// Chebyshev fits in r^2, highest power first, to sqrt(2) sin(pi r) / r and sqrt(2) cos(pi r) for r up to 1/2.
#if DOUBLE
__constant real SINE[] = {0.0006328544233085103, -0.010414279945047568, 0.11617028361216353, -0.847487890024395,
                          3.606476565860466, -7.308249499907808, 4.442882938158144};
__constant real COSINE[] = {-0.0001419937863044148, 0.0027264025804623004, -0.03649594024214817, 0.33280770810093996,
                            -1.8883467130968368, 5.739885734819529, -6.978864199637284, 1.4142135623730923};
#else
__constant real SINE[] = {0.10982451642f, -0.84611165037f, 3.60635421843f, -7.30824568651f, 4.44288291912f};
__constant real COSINE[] = {0.31068802752f, -1.88355790598f, 5.73946037691f, -6.97885094856f, 1.41421349626f};
#endif

// exp(2 pi i turns), by doubling half the angle. The error is 3e-13 in double precision, and rounding in single.
// Each is one long chain of operations, so up to four advance side by side to keep the processor busy.
#define IF_WITHIN(index, statement) if (index < count) { const int i = index; statement; }
#define EACH(statement) IF_WITHIN(0, statement) IF_WITHIN(1, statement) IF_WITHIN(2, statement) IF_WITHIN(3, statement)
#define TERMS (int)(sizeof(SINE) / sizeof(real))
INLINE void phasors(cvec *results, const vec *turns, const int count) {
    vec r[4], u[4], s[4], c[4];
    EACH(r[i] = turns[i] - ((turns[i] + ROUNDER) - ROUNDER))
    EACH(u[i] = r[i] * r[i]; s[i] = SINE[0]; c[i] = COSINE[0])
    // Unrolled, the compiler would pull the chains apart again to save registers.
#pragma unroll 1
    for (int n = 1; n < TERMS; n++) { EACH(c[i] = c[i] * u[i] + COSINE[n]; s[i] = s[i] * u[i] + SINE[n]) }
#if DOUBLE
    EACH(c[i] = c[i] * u[i] + COSINE[TERMS])
#endif
    EACH(s[i] *= r[i])
    EACH(results[i] = complex_of(1 - s[i] * s[i], s[i] * c[i]))
}

INLINE cvec phasor(vec turns) {
    cvec result;
    phasors(&result, &turns, 1);
    return result;
}

// For positive normal numbers: the exponent, and the series of 2 atanh((m - 1) / (m + 1)) for a mantissa m near 1.
INLINE vec logarithm(vec x) {
    const bits exponent = (as_bits(x) - as_bits((vec)REAL(0.7071067811865476))) >> MANTISSA;
    const vec m = as_vec(as_bits(x) - (exponent << MANTISSA)), s = (m - 1) / (m + 1), u = s * s;
    vec series = 0;
#pragma unroll
    for (int n = DOUBLE ? 15 : 9; n > 0; n -= 2) series = series * u + (real)2 / n;
    return (as_vec(as_bits((vec)ROUNDER) + exponent) - ROUNDER) * REAL(0.6931471805599453) + s * series;
}
