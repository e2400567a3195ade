"""Getting blocks of trajectories through their timelines: from the cache, or on threads and workers."""
