// What every generated kernel shares. The generator defines INTERLEAVED and the sizes of one group's buffers first.

// One row of the table of steps. A Wiener increment is weights[0] eta + weights[1] zeta; see theory/timeline.py.
typedef struct { real span, weights[2]; uint flags, event, moment, unused; } row_t;

#define ARGUMENTS \
    __global cvec *restrict state, __global cvec *restrict work, __global cvec *restrict scratch, \
    __global vec *restrict out, __global const real *restrict reals, __global const int *restrict integers, \
    __global const real *restrict moving, __global const row_t *restrict rows, const uint2 key, \
    const uint first_trajectory, const int groups, const int workers, const int moments, const int row_count, \
    const int current_row

// On a GPU, neighbouring work-items hold neighbouring trajectories, so that their accesses coalesce.
#if INTERLEAVED
#define AT(index) ((index) * groups)
#define START(size) group
#else
#define AT(index) (index)
#define START(size) (size_t)group * size
#endif

#define ENTER \
    const int group = get_global_id(0) % groups, worker = get_global_id(0) / groups; \
    const uint trajectory = first_trajectory + group * LANES; \
    const row_t row = rows[current_row]; \
    state += START(STATE_SIZE); \
    work += START(WORK_SIZE); \
    out += START(OUT_SIZE); \
    scratch += get_global_id(0) * SCRATCH_SIZE

// The first of `items` that belongs to a worker.
#define SHARE(items, worker) (int)((long)(items) * (worker) / workers)
