"""A user's function of the fields, as an instant of the sequence."""

import numpy as np

from ...specs.errors import InputError
from ...specs.experiment import Apply
from ..basis.modes import Modes


def applied(item: Apply, modes: Modes, amplitudes: np.ndarray) -> np.ndarray:
    """The amplitudes gain the projection of what the function changes, so what it leaves alone stays exactly."""
    assert item.function
    grid, components = modes.position_grid, range(modes.components)
    fields = np.stack([grid.expand(amplitudes[:, j].astype(complex), j) for j in components], axis=1) / grid.cell**0.5
    changed = np.asarray(item.function(fields.copy(), grid.coordinates))
    if changed.dtype.kind not in "iufc" or changed.shape != fields.shape:
        raise InputError(
            f"`apply: {item.name}` must return fields of the shape that it is given, {fields.shape}. "
            f"It gave {changed.dtype} of shape {changed.shape}."
        )
    if not np.isfinite(changed).all():
        raise InputError(f"`apply: {item.name}` returned fields that are not finite.")
    change = (changed - fields) * grid.cell**0.5
    return amplitudes + modes.mask * np.stack([grid.project(change[:, j], j) for j in components], axis=1)
