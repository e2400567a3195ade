"""The OpenCL backend: kernels generated for the problem."""
