"""The one representation of a kernel: a tree of loops over views of buffers, and the tables that it reads."""
