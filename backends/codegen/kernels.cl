// What every generated kernel shares. The generator defines INTERLEAVED and the sizes of one group's buffers first.

// One row of the table of steps. A Wiener increment is weights[0] eta + weights[1] zeta; see theory/stepping/time_steps.py.
typedef struct { real span, weights[2]; uint flags, event, moment, unused; } row_t;

#define ARGUMENTS \
    __global cvec *restrict state, __global cvec *restrict work, __global cvec *restrict scratch, \
    __global vec *restrict out, __global const real *restrict reals, __global const int *restrict integers, \
    __global const real *restrict moving, __global const row_t *restrict rows, const uint2 key, \
    const uint first_trajectory, const int groups, const int workers, const int moments, const int row_count, \
    const int current_row

#if INTERLEAVED
// On a GPU, neighbouring work-items hold neighbouring trajectories, so that their accesses coalesce.
typedef int index_t;
#define AT(index) ((index) * groups)
#define START(size) group
#define ID get_global_id(0)
#define BODY(name) __kernel void name(ARGUMENTS)
#define KERNEL(name)
#else
typedef long index_t;
#define AT(index) (index)
#define START(size) (size_t)group * size
// PoCL compiles three copies of whatever is inlined into a kernel, so the body stays a function.
#define ID id
#define BODY(name) static __attribute__((noinline)) void name##_body(ARGUMENTS, const size_t id)
#define KERNEL(name) \
    __kernel void name(ARGUMENTS) { \
        name##_body(state, work, scratch, out, reals, integers, moving, rows, key, first_trajectory, groups, \
                    workers, moments, row_count, current_row, get_global_id(0)); \
    }
#endif

// OpenCL's own `prefetch` does nothing on PoCL. This one never faults, even past the end of a buffer.
#if defined(__clang__) && (defined(__x86_64__) || defined(__aarch64__)) && !INTERLEAVED
#define FETCH(element, ahead) __builtin_prefetch((const void *)(size_t)(&(element) + (ahead)), 1, 2)
#else
#define FETCH(element, ahead)
#endif

#define ENTER \
    const int group = ID % groups, worker = ID / groups; \
    const uint trajectory = first_trajectory + group * LANES; \
    const row_t row = rows[current_row]; \
    state += START(STATE_SIZE); \
    work += START(WORK_SIZE); \
    out += START(OUT_SIZE); \
    scratch += ID * SCRATCH_SIZE

// The first of `items` that belongs to a worker.
#define SHARE(items, worker) (int)((long)(items) * (worker) / workers)
