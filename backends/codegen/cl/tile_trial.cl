// As in the GPU schedule, work-items read what others wrote to local memory, between barriers in a loop.

#define EACH_OF_TILE for (int item = get_local_id(0); item < TILE_SIZE; item += GROUP_SIZE)

__attribute__((reqd_work_group_size(GROUP_SIZE, 1, 1)))
__kernel void tile_trial(__global cvec *values, const int rounds) {
    __local cvec tile[TILE_SIZE];
    values += (get_group_id(1) * get_num_groups(0) + get_group_id(0)) * TILE_SIZE;
    for (int turn = 0; turn < rounds; turn++) {
        EACH_OF_TILE tile[item] = values[item];
        barrier(CLK_LOCAL_MEM_FENCE);
        EACH_OF_TILE values[item] = add(tile[(item + 1) % TILE_SIZE], tile[TILE_SIZE - 1 - item]);
        barrier(CLK_LOCAL_MEM_FENCE | CLK_GLOBAL_MEM_FENCE);
    }
}
