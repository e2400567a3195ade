"""Building and launching routines, through the small interface of `device.py` that `native` and `opencl` implement."""
