"""A unitary split step for a cut-off or oscillator modes, of second order.

    N(h/2) K(h) N(h) K(h) ... K(h) N(h/2)

N is the flow of the local terms, on the whole grid, so it leaks out of the basis. Dropping the leak would lose norm at
first order. Instead K multiplies it by -exp(-i h E_max), so that the leak of each step cancels that of the one before,
and it stays of order h^2. Without E_max, pairs from the condensate would scatter into it resonantly.

The amplitudes gain the projection of what N changes, and are not projected afresh: the quadrature of oscillator modes
is exact for the nonlinear term, but not for the field itself. Jump steps act on the amplitudes alone, since noise that
entered the leak would stay there.
"""

import numpy as np

from ...theory.basis.grids import along
from .stepping import Stepping
from .transforms import rotation


def projected_split_step(amplitudes: np.ndarray, stepping: Stepping) -> np.ndarray:
    dynamics, steps, local, transform = stepping.dynamics, stepping.steps, stepping.local, stepping.transform
    size, mask, times = steps.size, dynamics.modes.mask[:, None], steps.boundaries().tolist()
    inside = rotation(np.exp(-1j * size * dynamics.energies)[:, None], amplitudes.dtype)
    outside = along(-np.exp(-1j * size * dynamics.ceilings), 0, amplitudes.ndim).astype(amplitudes.dtype)
    values = transform.expand(amplitudes).copy()

    def flow(time: float, duration: float) -> np.ndarray:
        """Advances `values`, and gives the change of the amplitudes."""
        before = values.copy()
        local.flow(values, time, duration)
        return mask * transform.project(values - before)

    amplitudes = amplitudes + flow(times[0], size / 2)
    for index, time in enumerate(times[1:]):
        turned, is_last, jumps = inside(amplitudes), index == len(steps) - 1, steps.jump_spans[index] > 0
        values *= outside
        values += transform.expand(turned - outside * amplitudes)
        amplitudes = turned + flow(time, size / 2 if is_last or jumps else size)
        if jumps:
            jumped = stepping.projected_jump_step(amplitudes, index)
            values += transform.expand(jumped - amplitudes)
            amplitudes = jumped if is_last else jumped + flow(time, size / 2)
    return amplitudes
