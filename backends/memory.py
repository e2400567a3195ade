"""Host memory for kernels that run on a processor."""

import mmap
from contextlib import suppress

import numpy as np

HUGE_PAGE = 2**21
WIDEST_VECTOR = 128  # bytes


def gains_from_huge_pages(size: int) -> bool:
    """A line across a grid touches a page for each point, and small pages would overflow the table of them."""
    return size >= HUGE_PAGE // 4 and hasattr(mmap, "MADV_HUGEPAGE")


def aligned_memory(size: int) -> np.ndarray:
    """`size` bytes."""
    if gains_from_huge_pages(size):
        try:
            memory = mmap.mmap(-1, (size // HUGE_PAGE + 2) * HUGE_PAGE, mmap.MAP_PRIVATE)
        except OSError:
            raise MemoryError from None
        with suppress(OSError):  # not every kernel has them
            memory.madvise(mmap.MADV_HUGEPAGE)
        whole, alignment = np.frombuffer(memory, np.uint8), HUGE_PAGE
    else:
        whole, alignment = np.zeros(size + WIDEST_VECTOR, np.uint8), WIDEST_VECTOR
    start = -whole.ctypes.data % alignment
    return whole[start : start + size]
