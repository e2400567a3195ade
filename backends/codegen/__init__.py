"""The kernel generator. `kernels` and `transforms` write routines in `ir`, `schedules` turns them into programs, and
`runtime` runs those. `cl` holds the fixed code. The files beside them implement `backends.protocol`.
"""
