"""Running the pieces of a stage in this process, or on Dask workers."""
