// The array work of theory/arrays.py. Sizes are arguments, so one program serves every problem. Arrays are in C order.

#pragma OPENCL EXTENSION cl_khr_fp64 : enable
typedef double real;

__kernel void outer_sum(__global double *sums, __global const double *left, __global const double *right,
                        const long items, const long lefts, const long rights) {
    const long item = get_global_id(0);
    if (item < items) sums[item] = left[item / rights] + right[item / (lefts * rights) * rights + item % rights];
}

__kernel void at_most(__global uchar *within, __global const double *values, __global const double *limits,
                      const long items, const long width) {
    const long item = get_global_id(0);
    if (item < items) within[item] = values[item] <= limits[item / width];
}

// The Gaussian is carried as a logarithm: alone, it underflows inside the turning points of high states.
__kernel void hermite_functions(__global double *functions, __global const double *nodes, const long items, const long count) {
    const long item = get_global_id(0);
    if (item >= items) return;
    const double x = nodes[item];
    double logarithm = -x * x / 2 - log(M_PI) / 4, previous = 0, current = 1;
    for (long n = 0; n < count; n++) {
        functions[item * count + n] = current * exp(logarithm);
        const double next = sqrt(2.0 / (n + 1)) * x * current - sqrt(n / (n + 1.0)) * previous;
        const double size = sqrt(current * current + next * next);
        previous = current / size;
        current = next / size;
        logarithm += log(size);
    }
}

// A work-item makes four rows of four columns. The host pads both counts to multiples of four.
__kernel void matmul(__global double *products, __global const double *left, __global const double *right,
                     const long items, const long rows, const long inner, const long columns) {
    const long item = get_global_id(0), column = 4 * item % columns, row = 4 * item / columns * 4;
    if (item >= items) return;
    left += row * inner;
    right += row / rows * inner * columns + column;
    const double zeros[4] = {0, 0, 0, 0};
    double4 sums[4] = {vload4(0, zeros), vload4(0, zeros), vload4(0, zeros), vload4(0, zeros)};
    for (long k = 0; k < inner; k++) {
        const double4 entries = vload4(0, right + k * columns);
#pragma unroll
        for (int i = 0; i < 4; i++) sums[i] += left[i * inner + k] * entries;
    }
    for (int i = 0; i < 4; i++) vstore4(sums[i], 0, products + (row + i) * columns + column);
}

// For each sample and feature: the sum of its deviations, then those of its products with the first `paired` features.
__kernel void deviation_sums(__global double *sums, __global const double *features, __global const double *origin,
                             const long items, const long trajectories, const long width, const long paired) {
    const long item = get_global_id(0), own = item / (1 + paired), partner = item % (1 + paired);
    if (item >= items) return;
    const long other = own / width * width + partner - 1, stride = items / (1 + paired);
    double sum = 0;
    for (long n = 0; n < trajectories; n++) {
        const double deviation = features[n * stride + own] - origin[own];
        sum += partner ? deviation * (features[n * stride + other] - origin[other]) : deviation;
    }
    sums[item] = sum;
}
